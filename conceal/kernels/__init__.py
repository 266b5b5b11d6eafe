"""Vector instructions and motion-compensated prediction, shared by the methods."""
