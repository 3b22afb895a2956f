"""The errors that linksim raises on purpose."""


class LinksimError(Exception):
    """Base of every error that linksim raises on purpose."""


class InputError(LinksimError, ValueError):
    """A file or an argument is wrong. The message names the place and the cure."""


class SolverError(LinksimError):
    """A convex or integer solver returned no usable solution."""


class LinksimWarning(UserWarning):
    """A result is computed, but the user should know something about it."""


def require_within(name: str, value: float, low: float, high: float) -> None:
    """Raise InputError unless low ≤ value ≤ high, which NaN never is."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value}. Give a value from {low:g} to {high:g}.")
