"""`relaycell keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcore.transport.keys import write_key


def keygen(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The new file.")] = Path("cell.key"),
) -> None:
    """Make a cell key, for nodes on several hosts."""
    write_key(out)
    print(f"Wrote {out}. Copy it to each host, and start every node with --key {out.name}.")
