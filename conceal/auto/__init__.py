"""The default method: candidate motion vectors, weighed by a small fitted network and blended by OBMC."""
