"""`counterd verify`: check an archive, and save what is sound."""

from pathlib import Path
from typing import Annotated

import typer

from counterd.archive import salvage as examination
from counterd.archive.database import FILE_NAME
from counterd.cli.common import storage_folder
from counterd.config.loader import load_config
from counterd.errors import InputError, printable


def verify(
    archive: Annotated[
        Path | None, typer.Argument(help="An archive's folder or file, in the place of --config.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", help="The YAML file.")] = None,
    salvage: Annotated[
        Path | None, typer.Option(help="Write all that is sound to a new archive in this folder.")
    ] = None,
) -> None:
    """Check every page and checksum of an archive. Exits with 1 if it is damaged."""
    if config is not None and archive is None:
        archive = storage_folder(load_config(config))
    elif archive is None or config is not None:
        raise InputError("name the archive either by its path or with --config")
    path = archive / FILE_NAME if archive.is_dir() else archive
    if not path.is_file():
        raise InputError(f"there is no archive at {path}")
    findings = examination.verify(path) if salvage is None else examination.salvage(path, salvage)
    print(f"{path}: format {findings.format}")
    print(f"  runs: {findings.runs}, checkpoints: {findings.checkpoints}")
    for name, count in sorted(findings.readings.items()):
        if name:
            print(f"  {printable(name)}: {count:,} readings")
    for line in (*findings.gaps, *findings.damage):
        print(f"  {line}")
    if salvage is not None:
        print(f"All that is sound is now in {salvage}.")
    elif findings.damage:
        print("It is damaged. `--salvage FOLDER` copies all that is sound to a new archive.")
        raise typer.Exit(1)
    else:
        print("It is sound.")
