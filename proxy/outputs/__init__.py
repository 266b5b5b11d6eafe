"""Where frames go: pipes, files, players and the network."""
