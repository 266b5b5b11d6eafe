"""The syntax reader: where slices end, and their vectors."""
