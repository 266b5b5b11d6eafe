"""Failures that the user can act on. Each message is one line that names the cause and the remedy."""


class MendcastError(Exception):
    """Bad input or a failure outside the program: exit status 1."""


class UsageError(MendcastError):
    """A wrong option or setting: exit status 2."""
