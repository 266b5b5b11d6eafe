"""Sequence, GOP and picture headers, and the store of those in force."""
