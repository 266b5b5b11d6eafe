"""The binary arithmetic coder that H.264 and H.265 share."""
