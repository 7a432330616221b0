"""`relaycell init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cellcore.config.errors import InputError, cannot_write


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The new file.")] = Path(
        "scenario.toml"
    ),
) -> None:
    """Write a short, commented scenario to start from."""
    from relaycell.inputs.starter import starter_toml

    try:
        file.touch(exist_ok=False)
        try:
            file.write_text(starter_toml(), encoding="utf-8")
        except OSError:
            file.unlink()  # or the next try would find it
            raise
    except FileExistsError:
        raise InputError(f"{file} exists already; give another name, or remove it") from None
    except OSError as error:
        raise cannot_write(file, error) from None
    print(f"Wrote {file}. Edit it, and then: relaycell run {shlex.quote(str(file))}")
