"""Simulated networks: loss models, the relay and the sender."""
