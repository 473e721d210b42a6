"""The errors that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class MethodError(InputError):
    """Someone's own method could not be loaded, raised an exception, or ran out of time."""

    traceback = ""  # from the method's own code on
