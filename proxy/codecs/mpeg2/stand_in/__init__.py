"""Slices that take the place of lost ones."""
