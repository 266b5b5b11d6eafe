"""Asking a sender for lost packets, and taking them back."""
