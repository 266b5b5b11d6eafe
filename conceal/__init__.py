"""Error concealment on NumPy arrays. Knows no codec, socket or decoder."""
