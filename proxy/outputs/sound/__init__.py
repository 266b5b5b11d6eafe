"""The sender's audio, copied and placed beside the repaired video."""
