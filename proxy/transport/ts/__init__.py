"""MPEG transport streams (ITU-T H.222.0): framing, tables, continuity and PES packets."""
