"""Audio in an RTP session of its own, as cameras send it."""
