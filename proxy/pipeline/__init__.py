"""The stages joined up, and what every run needs around them. `proxy.live` drives the same from sockets."""
