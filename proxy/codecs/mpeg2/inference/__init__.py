"""What a gap held: lost frames and fields, and the headers of slices that have none."""
