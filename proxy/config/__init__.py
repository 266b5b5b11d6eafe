"""What the user asks for: the options of a stream, the config file, and the files that they name."""
