"""The error that the command reports in one line."""


class UserError(Exception):
    """Its message names the cause, and what to do where that is not plain."""
