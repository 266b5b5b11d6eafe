"""The mendcast command."""
