"""H.265: headers and reference state for every picture, slice data and stand-ins after a loss."""
