"""The error that a lab raises."""


class LabError(RuntimeError):
    """The lab could not do what it was asked, though its input was good."""
