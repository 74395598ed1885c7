"""The error that the command reports in one line."""

FAULT_FOUND = 1  # the exit code where a check has done its job
FAILED = 2  # the exit code for a problem that stops a subcommand


class UserError(Exception):
    """Its message names the cause, and what to do where that is not plain."""
