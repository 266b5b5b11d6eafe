"""Everything above the slice data: parameter sets, slice segment headers and SEI."""
