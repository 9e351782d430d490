"""The errors and the warning that every layer raises."""

import sys
import warnings


class AccuracyWarning(UserWarning):
    """The result is doubtful; the message says why and what to change.

    Examples
    --------
    >>> import warnings, nestpy
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nestpy.AccuracyWarning)  # Doubts become errors.
    """


class FieldError(ValueError):
    """A bad value, with its field's name so that a file reader can point to the column."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field

    def __str__(self) -> str:
        return " ".join(self.args)


class BudgetError(ValueError):
    """The budget is below ``workable``, the least that can answer."""

    def __init__(self, budget: int, workable: int, need: str) -> None:
        super().__init__(budget, workable, need)
        self.workable = workable

    def __str__(self) -> str:
        budget, workable, need = self.args
        return f"budget={budget} is too small for {need}. Use budget={workable} or more."


class TooLargeError(ValueError, MemoryError):
    """A request that cannot fit in memory."""


def warn(message: str) -> None:
    """Raise an `AccuracyWarning` at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "nestpy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
