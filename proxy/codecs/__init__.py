"""A folder for each codec, behind the interface in `base`."""
