"""The ``nestpy`` command."""

import contextlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence

from nestpy._command import risk
from nestpy._command.options import parse
from nestpy._files.problems import FileError


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 for bad input, 2 for bad usage, or 130 after Ctrl-C."""
    options = parse(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # An id may not exist in the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                with _cluster_failures(options.scheduler):
                    risk.run(options, lambda: _distinct(caught))
                sys.stdout.flush()
            finally:
                _say("warning", *_distinct(caught))
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:  # The reader has gone, as `head` does. Python would flush once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except FileError as error:
        _say("error", *error.args)
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
    except (ValueError, ImportError, MemoryError, RuntimeError) as error:
        _say("error", error)
    else:
        return 0
    return 1


@contextlib.contextmanager
def _cluster_failures(address: str | None) -> Iterator[None]:
    """One error in place of Dask's log, and of the many kinds of exception that it raises."""
    muted = logging.root.manager.disable
    logging.disable(logging.CRITICAL if address else muted)
    try:
        yield
    except Exception as error:
        frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
        if not any(frame.f_globals.get("__package__") == "distributed" for frame in frames):
            raise
        raise RuntimeError(
            f"--scheduler {address}: the cluster failed during the run. Check its scheduler and "
            f"workers, and run again. Dask said: {str(error) or type(error).__name__}"
        ) from error
    finally:
        logging.disable(muted)


def _distinct(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(str(warning.message) for warning in caught))


def _say(kind: str, *messages: object) -> None:
    for message in messages:
        print(f"nestpy: {kind}:", *str(message).split(), file=sys.stderr)
