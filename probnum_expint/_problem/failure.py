"""The signal that a step cannot be taken."""


class StepFailure(RuntimeError):
    """A step met NaN or infinity; the message says where."""


OVERFLOW = "the solution or its variance overflowed"
