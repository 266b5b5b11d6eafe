"""What the headers say that the DPB holds: POC, marking (MMCO) and reference lists (H.264 8.2)."""
