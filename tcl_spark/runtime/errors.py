"""Failures that come with a message for the user instead of a stack trace."""


class TclSparkError(Exception):
    """The job cannot go on, for a reason outside its arguments and input. The command exits with 1."""


class InputError(TclSparkError, ValueError):
    """The arguments or the input are wrong. The command exits with 2."""


class DamageError(TclSparkError):
    """Something in the work folder is not as it was written. The message says what, as a clause."""


class LimitError(TclSparkError):
    """A graph is beyond a limit."""
