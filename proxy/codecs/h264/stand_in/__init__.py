"""Slices of legal syntax that take the place of lost ones."""
