"""Fits the weights of the `auto` method. Run `python -m scripts.fit_auto --help`."""
