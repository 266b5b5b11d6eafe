"""Where frames go: one reader each."""
