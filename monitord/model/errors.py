"""Errors that are shown to the user as a message, with no traceback."""


class MonitordError(Exception):
    """Something failed at run time. The message names the cause and the cure."""

    exit_status = 1


class InputError(MonitordError):
    """A config, a file or an argument is wrong. The message names the file, the place and the cure."""

    exit_status = 2


class SetupError(MonitordError):
    """The host is set up in a way that no waiting will mend."""
