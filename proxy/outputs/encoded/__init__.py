"""Compressed outputs: frames are encoded once, joined by the programme's other tracks, and muxed for each reader."""
