"""The `gtfk` command: its subcommands, and how it ends."""

import atexit
import gc
import importlib.metadata
import os
import signal
import sys

from cyclopts import App, Parameter

from gtfk_mc._commands.book import capital, check, example, risk, xva
from gtfk_mc._commands.imports import ore
from gtfk_mc._commands.market import calibrate, curve
from gtfk_mc._commands.models import bond, estimate, paper
from gtfk_mc._commands.table import table

app = App(
    name="gtfk",
    help="XVA under Black-Karasinski and GARCH models, from GTFK tables.",
    version=lambda: importlib.metadata.version("gtfk-xva"),
    default_parameter=Parameter(negative=()),
)
for command in (example, xva, risk, capital, check, table, curve, calibrate, bond, estimate, paper):
    app.command(command)
app.command(importers := App(name="import", help="Bring a book over from another engine."))
importers.command(ore)


def _explanation(error: Exception) -> str | None:
    """What to tell the user, or None for a fault of ours, which deserves its traceback."""
    from gtfk import AccuracyError, InputError

    if isinstance(error, InputError | AccuracyError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory: use fewer exposure dates or fewer threads"
    return None


def _spare_the_collector() -> None:
    """Imports make many objects that are never garbage. Scanning them takes a tenth of a run."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main() -> None:
    _spare_the_collector()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # An exception lets files that are half written be removed.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        if "" in sys.argv[1:]:
            # As a path it would mean this folder, and it is most often an unset shell variable.
            print("error: an argument is empty: give it a value", file=sys.stderr)
            sys.exit(2)
        app(sys.argv[1:], result_action="return_value")
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except Exception as error:
        explanation = _explanation(error)
        if explanation is None:
            raise
        sys.exit("\n".join(f"error: {line}" for line in explanation.splitlines()))
    finally:
        signal.signal(signal.SIGTERM, previous)
