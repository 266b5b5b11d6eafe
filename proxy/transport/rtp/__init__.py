"""RTP: its header, ordering, error correction, feedback and payload formats."""
