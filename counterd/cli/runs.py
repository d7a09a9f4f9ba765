"""`counterd runs`: list the archived runs."""

import sys
from functools import partial
from typing import Annotated

import typer

from counterd.cli.common import ConfigFile, storage_folder
from counterd.config.loader import load_config
from counterd.outputs.terminal.runs import write_runs


def runs(
    config: ConfigFile,
    channel: Annotated[str | None, typer.Argument(help="Left out, all channels.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the runs in the archive."""
    warn = partial(print, file=sys.stderr)
    write_runs(storage_folder(load_config(config)), channel, as_json, sys.stdout, warn)
