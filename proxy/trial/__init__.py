"""Trying mendcast on a clip: the demo and the evaluation."""
