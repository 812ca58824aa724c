"""Warnings that go with a result."""

import warnings


class AnalysisWarning(UserWarning):
    """The result stands, but something about its data deserves a look."""


def warn(message: str) -> None:
    warnings.warn(message, AnalysisWarning, stacklevel=3)
