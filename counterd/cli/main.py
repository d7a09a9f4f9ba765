"""The `counterd` command, and the one place that keeps it quick to start.

A command is the function NAME in the module `counterd.cli.NAME`. Only the module of the command
that was asked for is imported, so each may import whatever it needs at its top.
"""

import os
import signal
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperGroup

from counterd import __version__
from counterd.errors import InputError, RunError


def _hold_signals() -> None:
    """Until the daemon takes over the signals, there is nothing to save and nothing to reload."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))


def _leave_kernels_uncompiled() -> None:
    """The demo's load is light, and a first compilation would keep the newcomer waiting."""
    os.environ["COUNTERD_NO_JIT"] = "1"


class _Command(NamedTuple):
    """What is known of a command before its module is imported."""

    summary: str
    before_import: Callable[[], None] = lambda: None


# In the order of `counterd --help`.
COMMANDS = {
    "demo": _Command(
        "Try counterd on simulated instruments, with no broker or hardware.",
        _leave_kernels_uncompiled,
    ),
    "init": _Command("Print a commented configuration to start from, or a system file."),
    "check": _Command("Validate a configuration."),
    "probe": _Command("Connect, identify and show a few readings, or say why not."),
    "run": _Command("Run the service.", _hold_signals),
    "watch": _Command("Show the curves, states and alarms of any counterd, live."),
    "analyze": _Command("Stability curves, with error bars, of a recorded file."),
    "runs": _Command("List the runs in the archive."),
    "export": _Command("Write a channel's archived data to standard output."),
    "verify": _Command("Check an archive, and salvage a damaged one."),
    "new-run": _Command("Start a channel's curves afresh."),
    "simulate": _Command("Run a simulated instrument alone, and print its address."),
}


class _LazyGroup(TyperGroup):
    """Lists placeholders, and puts the real command in the place of the one that is chosen."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _placeholder, remaining = super().resolve_command(ctx, args)
        assert name is not None  # An unknown command has been refused above.
        return name, _load(name), remaining


def _load(name: str) -> Any:
    COMMANDS[name].before_import()
    identifier = name.replace("-", "_")
    function = getattr(import_module(f"counterd.cli.{identifier}"), identifier)
    alone = typer.Typer(add_completion=False, rich_markup_mode=None)
    alone.command(name)(function)
    return typer.main.get_command(alone)


app = typer.Typer(
    cls=_LazyGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name, _command in COMMANDS.items():
    app.command(_name, short_help=_command.summary)(lambda: None)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"counterd {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Live frequency stability from counters, phase recorders and time-taggers."""


def main() -> None:
    """Run the command line. Bad input exits with 2, and a failure while running with 1."""
    # The arrays are small, and idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="counterd")
    except (InputError, RunError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
