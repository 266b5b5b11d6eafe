"""Captures of what arrived, and the cutting of any recording into segments."""
