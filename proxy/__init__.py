"""The proxy: one sub-package for each stage between the network and the player."""
