"""The syntax reader: where slices end, with their vectors and intra directions. It reconstructs no samples."""
