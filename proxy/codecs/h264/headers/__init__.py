"""The syntax above slice data: parameter sets and their store, slice headers and SEI."""
