"""H.264: headers, reference state, stand-in slices, and libavcodec in coding order."""
