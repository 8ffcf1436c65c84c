"""Errors that are the user's to mend. Their text names the cause."""


class StscoreError(Exception):
    """The work could not be done. The command line exits with 1."""


class InputError(StscoreError, ValueError):
    """A file, message or model cannot be used."""


class UsageError(StscoreError, ValueError):
    """A setting is wrong. The command line exits with 2."""
