"""Time and bytes of a round against UEs and relays. Writes docs/img/scaling.png."""

from pathlib import Path
from statistics import median

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.colouring import HEX_21, HEX_57
from benchmarks.measuring import Json, duration, round_seconds, run_cell

PICTURE = Path(__file__).parent.parent / "docs/img/scaling.png"
SEEDS = (1, 2, 3)
BY_UES = {
    3 * (cues + pairs): {"cues_per_relay": cues, "d2d_pairs_per_relay": pairs, "rbs": rbs}
    for cues, pairs, rbs in ((5, 3, 13), (12, 8, 25), (25, 15, 50), (50, 30, 100))
}
BY_RELAYS = {n: HEX_21 | {"relays": n} for n in (3, 7, 12, 21)}


def measure(settings: Json, *options: str, seeds: tuple[int, ...] = SEEDS) -> list[float]:
    """Per round: milliseconds, kB between relays and UEs, kB published on X2."""
    rows = []
    for seed in seeds:
        seconds, (result,) = run_cell(settings | {"seed": seed}, *options)
        kb = {k: m["bytes"] / 1000 / result["rounds"] for k, m in result["messages"].items()}
        x2 = kb.pop("x2-update")
        rows.append(
            (1000 * round_seconds([result]), sum(kb.values()), x2, seconds, result["rounds"])
        )
    ms, control, x2, seconds, rounds = map(median, zip(*rows, strict=True))
    print(
        f"{len(result['relays'])} relays, {len(result['ues'])} UEs {' '.join(options)}: "
        f"{duration(seconds)} in all, {rounds} rounds of {result['turns_per_round']} turns; "
        f"per round {f'{ms:.1f} ms, ' if ms else ''}{control:.1f} kB control, {x2:.1f} kB X2",
        flush=True,
    )
    return [ms, control, x2]


def main() -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    labels = ("UEs (3 relays; 13 to 100 RBs)", "relays (10 UEs each; 13 RBs)")
    for (above, below), label, cells in zip(grid.T, labels, (BY_UES, BY_RELAYS), strict=True):
        ms, control, x2 = zip(*map(measure, cells.values()), strict=True)
        above.loglog(list(cells), ms, "o-", color="black")
        below.loglog(list(cells), control, "o-", label="between relays and UEs")
        below.loglog(list(cells), x2, "s-", label="published on X2")
        below.set_xticks(list(cells))
        below.set_xlabel(label)
        for axes in (above, below):
            axes.grid(alpha=0.3, which="both")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(ScalarFormatter())
                axis.set_minor_formatter(NullFormatter())
    grid[0, 0].set_ylabel("ms per round, as processes")
    grid[0, 0].set_yticks([10, 20, 50, 100, 200])
    grid[1, 0].set_ylabel("kB per round")
    grid[1, 0].legend()
    figure.savefig(PICTURE, dpi=110)
    measure(HEX_57, "--in-process", seeds=(1,))
