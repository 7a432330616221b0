"""`relaycell report`."""

from pathlib import Path
from typing import Annotated

import typer

from cellcore.config.errors import cannot_write
from relaycell.report import report_html
from relaycell.results.atomic import write_atomically

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")]


def report(folder: FolderArgument) -> None:
    """Write report.html for a run, with the epochs that have finished so far."""
    page, path = report_html(folder), folder / "report.html"
    try:
        write_atomically(path, page.encode())
    except OSError as error:
        raise cannot_write(path, error) from None
    print(f"Wrote {path}")
