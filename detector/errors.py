"""Errors and warnings that the user can act on. Their text names the cause."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class StscoreError(Exception):
    """The work could not be done. The command line exits with 1."""


class InputError(StscoreError, ValueError):
    """A file, message or model cannot be used."""


class UsageError(StscoreError, ValueError):
    """A setting is wrong. The command line exits with 2."""


def warn_caller(message: str) -> None:
    """Issue a warning that points at the line of the user's program, not at a line of this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
