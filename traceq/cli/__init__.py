"""Arguments -> library calls. The library is imported inside the commands, so that --help is instant."""

import errno
import gc
import logging
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from traceq.cli import measuring, modelling, tabulating
from traceq.cli.streams import prepare_streams
from traceq.cli.tuning import tune_process
from traceq.errors import TooLarge, TraceError
from traceq.text import printable
from traceq.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130
_LESS_MEMORY = dict.fromkeys(("analyze", "export"), "Pass --memory 1GB to work through the trace in slices.")
_LESS_MEMORY["simulate"] = "Lower --jobs."


class _InOrder(click.Group):
    """Lists its commands as they were given, not by name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[*measuring.COMMANDS, *modelling.COMMANDS, *tabulating.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="traceq %(version)s", help="Show the version.")
def app() -> None:
    """Understand a queue from its trace.

    \b
    Examples:
      traceq analyze calls.csv                  waits, queue length, utilization, intervals
      traceq analyze out.tr --html report.html  an ns-2 trace, with plots
      traceq replay calls.csv --servers 2,3,4   the same traffic on more servers
      traceq compare calls.csv --model M/M/2    does the model fit?
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    log, handler = logging.getLogger("traceq"), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        return app.main(list(arguments), "traceq", standalone_mode=False, obj=list(arguments)) or 0
    except click.Abort:
        print("traceq: interrupted. No partial output was kept.", file=sys.stderr)
        return INTERRUPTED
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (TooLarge, MemoryError) as error:
        fact = error.fact if isinstance(error, TooLarge) else "out of memory."
        return _refuse(f"{fact} {_LESS_MEMORY.get(arguments[0], 'Use a shorter trace.')}")
    except TraceError as error:
        offers = [reading.as_command(arguments) for reading in error.readings]
        heading = ["These readings work on a sample of the file:"] if offers else []
        return _refuse("\n".join([error.with_flags, *heading, *offers]))
    except OSError as error:
        if error.errno == errno.ENOSPC:
            return _refuse("the disk is full. No partial output was kept. Free some space, or point TMPDIR elsewhere.")
        return _refuse(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    finally:
        log.removeHandler(handler)


def _refuse(message: str) -> int:
    print("traceq: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    return BAD_INPUT


def main() -> NoReturn:
    tune_process()
    # Termination unwinds as Ctrl-C does, so that temporary files go.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    prepare_streams()
    status = run(sys.argv[1:])
    gc.freeze()  # spares the last collection
    sys.exit(status)
