"""POC, RPS and reference lists: what the headers say that the DPB holds."""
