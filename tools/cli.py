"""The `pumice` command."""

import os
import sys

from .errors import FAILED, UserError

_SUPERVISED = ("PUMICE_CHECK", "PUMICE_RACES", "PUMICE_REPORT")


def _is_plain_run(words: list[str]) -> bool:
    is_run = len(words) > 1 and words[0] == "run" and (words[1] == "--" or words[1][:1] != "-")
    return is_run and not any(map(os.environ.get, _SUPERVISED))


def _run_plainly(program: list[str]) -> int:
    """This is started by the thousand, so it needs no parser, and imports as the driver does."""
    from ..shim.lean.importing import take_over

    take_over()
    from .launching import run_program

    return run_program(program)


def _run(words: list[str]) -> int:
    if _is_plain_run(words):
        return _run_plainly(words[1:])
    from .arguments import run_subcommand

    return run_subcommand(words)


def main(arguments: list[str] | None = None) -> int:
    try:
        return _run(sys.argv[1:] if arguments is None else arguments)
    except OSError as error:
        print(f"pumice: {error.filename or 'error'}: {error.strerror}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        from ..kernels.settings import SettingError

        if not isinstance(error, UserError | SettingError):
            raise
        print(f"pumice: {error}", file=sys.stderr)
    return FAILED


if __name__ == "__main__":
    sys.exit(main())
