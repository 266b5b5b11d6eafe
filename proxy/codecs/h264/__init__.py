"""H.264: `parser` makes pictures of NAL units, and `decoder` makes samples of pictures."""
