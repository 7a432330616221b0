"""What happened in a run: its verdict, its plots and report.html."""

from dataclasses import replace
from pathlib import Path


def report_html(folder: Path) -> str:
    """The report on the run in an output folder."""
    from relaycell.report.page import page  # loads matplotlib
    from relaycell.results.saved import has_ended, read_run

    ended = has_ended(folder)  # first, or the run could end after its last epoch was read
    return page(replace(read_run(folder), ended=ended))
