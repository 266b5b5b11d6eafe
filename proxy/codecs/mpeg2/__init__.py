"""MPEG-2 video (H.262), and MPEG-1, which it contains: headers, picture order, slice reader and stand-ins."""
