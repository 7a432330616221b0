"""`relaycell check`: tries a plug-in on odd cells, and in both runners."""

import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, NamedTuple

import typer

from cellcore.allocation.registry import ALLOCATORS, load_allocator
from cellcore.channel.cell import Cell
from cellcore.config.errors import CellError, InputError
from cellcore.config.plug_ins import ClassRegistry
from cellcore.config.settings import Scenario
from cellcore.host.system import require_posix
from cellcore.mac.registry import SCHEDULERS
from cellcore.scoring.result import Epoch
from relaycell.commands import options
from relaycell.inputs.loading import load_cell
from relaycell.inputs.notes import hushed, warn
from relaycell.inputs.toml_file import scenario_toml
from relaycell.phrases import counted
from relaycell.results.cautions import UnreadOptions
from relaycell.results.saved import read_epochs, read_setting
from relaycell.running.in_process import results_of


class OddCell(NamedTuple):
    """A cell on which plug-ins often go wrong."""

    name: str
    settings: Mapping[str, Any]
    ues: str = ""  # a table, as text
    mobility: str = ""  # likewise


_EITHER = ClassRegistry("plug-in", {}, (*ALLOCATORS.bases, *SCHEDULERS.bases))
_SMALL = {"cues_per_relay": 2, "d2d_pairs_per_relay": 1}
_TWO_RELAYS = {"relay_positions_m": [[-150.0, 0.0], [150.0, 0.0]]}
_HEADINGS = "name,kind,x_m,y_m,rx_x_m,rx_y_m,relay\n"
_TWO_UES = _HEADINGS + "a,cue,-120,40,,,1\nb,d2d,-170,20,-160,-25,1\n"
HANDOVER = OddCell(
    "a handover",
    _TWO_RELAYS | {"duration_s": 0.8, "handover_ms": 0, "access_shadowing_db": 0},
    _TWO_UES + "c,cue,170,30,,,2\n",
    "time_s,name,x_m,y_m\n0,a,-120,40\n0.2,a,-120,40\n0.3,a,120,40\n0.8,a,120,40\n",
)
ODD_CELLS = (
    OddCell("the default cell", {}),
    OddCell("one relay with one UE", {"relays": 1, "cues_per_relay": 1, "d2d_pairs_per_relay": 0}),
    OddCell("a relay with no UEs", _TWO_RELAYS, _TWO_UES),
    OddCell("no pairs", _SMALL | {"d2d_pairs_per_relay": 0}),
    OddCell("no CUEs", _SMALL | {"cues_per_relay": 0}),
    OddCell("one RB", _SMALL | {"rbs": 1}),
    OddCell("more UEs than RBs", {"rbs": 4}),
    OddCell("UEs that ask for nothing", _SMALL | {"cue_rate_kbps": 0}),
    OddCell("LTE rates", _SMALL | {"link_model": "lte"}),
    OddCell("full queues", _SMALL | {"duration_s": 0.3, "traffic": "saturated"}),
    HANDOVER,
)
_MIXED = {"d2d_mode": "best", "d2d_distance_m": 120, "discovery_ms": 40, "duration_s": 0.3}
WITH_DIRECT_PAIRS = (
    OddCell("direct pairs", {"d2d_mode": "direct"}),
    OddCell("pairs that switch modes", _SMALL | _MIXED | {"d2d_pairs_per_relay": 2}),
)


def check(
    name: Annotated[str, typer.Argument(metavar="MODULE:CLASS", help="Or an entry point's name.")],
    option: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="One of its options. Repeatable.")
    ] = None,
) -> int:
    """Try a plug-in on odd cells. Does it keep the limits, and give the same in every run?"""
    role, kind = _loaded(name)
    cells = ODD_CELLS + WITH_DIRECT_PAIRS * bool(kind.direct_pairs)
    chosen = {role: name} | options.option_settings(option, role)
    if role == "scheduler":
        chosen["duration_s"] = 0.2  # unless a cell has its own
    unread, runs = UnreadOptions(Scenario().changed(**chosen)), {}
    verdicts = []
    with TemporaryDirectory(prefix="relaycell-check-") as place, hushed():
        folder = Path(place)
        for odd in cells:
            try:
                runs[odd.name] = epochs = list(results_of(_cell(odd, chosen, folder)))
            except CellError as error:
                verdicts.append(_says(odd.name, str(error)))
                continue
            for epoch in epochs:
                unread.add(epoch)
            unsettled = sum(not epoch.converged for epoch in epochs)
            remark = f"it did not settle in {counted(unsettled, 'epoch')}" * bool(unsettled)
            verdicts.append(_says(odd.name, _broken_limits(epochs), remark))
        if ran := [odd for odd in cells if odd.name in runs]:
            again = (_second_run(_cell(odd, chosen, folder), runs[odd.name]) for odd in ran)
            verdicts.append(_says("a second run", next(filter(None, again), "")))
            odd = HANDOVER if HANDOVER in ran else ran[0]
            verdicts.append(_as_processes(odd, chosen, folder, runs[odd.name]))
    for text in unread.texts() if runs else ():
        warn(text)
    if failed := verdicts.count(False):
        print(f"{name} failed {failed} of {len(verdicts)} checks.")
        return CellError.exit_code
    print(f"{name} kept the limits, and gave the same result each time.")
    return 0


def _loaded(name: str) -> tuple[str, Any]:
    """The class's role, and the class. One that cannot be loaded is refused."""
    if ":" in name:
        is_scheduler = issubclass(_EITHER.load(name, [name]), SCHEDULERS.bases)
    else:
        is_scheduler = SCHEDULERS.knows(name) and not ALLOCATORS.knows(name)
    if is_scheduler:
        return SCHEDULERS.role, SCHEDULERS.load(name, [name])
    return ALLOCATORS.role, load_allocator(name, [name])


def _says(what: str, fault: str, remark: str = "") -> bool:
    detail = fault or remark
    print(f"{'FAILED' if fault else 'ok':7}{what}{detail and ': '}{detail}", flush=True)
    return not fault


def _files(odd: OddCell, chosen: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """The cell as a user would give it, by the arguments of `load_cell`."""
    settings = {**chosen, **odd.settings}
    scenario = Scenario().changed(**settings, epochs=1 if "duration_s" in settings else 2)
    texts = {"scenario": scenario_toml(scenario), "ues": odd.ues, "mobility": odd.mobility}
    files = {role: folder / f"{role}.txt" for role, text in texts.items() if text}
    for role, path in files.items():
        path.write_text(texts[role], encoding="utf-8")
    return files


def _cell(odd: OddCell, chosen: Mapping[str, Any], folder: Path) -> Cell:
    return load_cell(**_files(odd, chosen, folder), settings={})


def _broken_limits(epochs: list[Epoch]) -> str:
    broken = dict.fromkeys(limit for epoch in epochs for limit in epoch.audit.broken)
    uses = {limit: max(epoch.audit.limit_use[limit] for epoch in epochs) for limit in broken}
    return ", ".join(f"{limit} ({use:.3g} times the limit)" for limit, use in uses.items())


def _second_run(cell: Cell, first: list[Epoch]) -> str:
    try:
        where = _difference(first, list(results_of(cell)))
    except CellError as error:
        return str(error)
    return where and f"{where}; draw from view.rng, and keep no state in a module or class"


def _as_processes(
    odd: OddCell, chosen: Mapping[str, Any], folder: Path, first: list[Epoch]
) -> bool:
    try:
        require_posix()
    except InputError:
        return _says("as processes", "", "not tried, as this system cannot run them")
    files, out = _files(odd, chosen, folder), folder / "out"
    words = [files.pop("scenario"), *(f"--{role}={path}" for role, path in files.items())]
    # With -P, none of the user's files stands in for a module, as under the `relaycell` command.
    command = [sys.executable, "-P", "-m", "relaycell", "run", *words, "--no-report", "--out", out]
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace")
    if run.returncode:
        last = run.stderr.strip().rpartition("\n")[2].partition("error: ")[2]
        return _says("as processes", last or f"it ended with exit code {run.returncode}")
    epochs = list(read_epochs(out, *read_setting(out)))
    if lost := [f"{event.node} {event.event}" for epoch in epochs for event in epoch.events]:
        return _says("as processes", f"a node dropped out ({lost[0]})")
    where = _difference(first, epochs)
    return _says("as processes", where and f"{where}; relays share no variables as processes")


def _difference(one: list[Epoch], other: list[Epoch]) -> str:
    for first, second in zip(one, other, strict=False):
        ours, theirs = first.stored(), second.stored()
        for key in ("ues", "relays", *ours):
            if key not in ("transport", "events") and ours[key] != theirs.get(key):
                return f"`{key}` differs in epoch {first.epoch}"
    return "" if len(one) == len(other) else "the number of epochs differs"
