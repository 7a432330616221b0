"""report.html: one file, with no script and nothing to fetch. Users' text in it is escaped."""

import io
import re
from collections.abc import Iterable
from html import escape
from importlib.resources import files

import matplotlib
from matplotlib.figure import Figure

from relaycell.inputs.toml_file import scenario_toml
from relaycell.phrases import air_time, description
from relaycell.report.plots import PLOTS
from relaycell.report.plots.style import HALF, is_compact
from relaycell.report.tables import events_table, flows_table, plan_table
from relaycell.report.verdict import (
    details,
    findings,
    incomplete,
    plan_findings,
    plan_rates,
    worst_ues,
)
from relaycell.results.run import Run

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_ENLARGE = '<label class="note narrow"><input type="checkbox"> enlarge, and scroll sideways</label>'

# The heading of each section, the note below it, and its plots.
_SECTIONS = {
    "map": (
        "The cell",
        "Lines are the links in use. A CUE sends through its relay to the eNB, and a D2D pair "
        "to its own receiver. A direct pair passes no relay.",
        ["map"],
    ),
    "grid": (
        "Resource blocks",
        "The UE that holds each RB. UEs that share one divide its height.",
        ["grid"],
    ),
    "use": (
        "Use of each RB",
        "The share of the run's subframes, in %, in which the relay's scheduler granted it.",
        ["grid"],
    ),
    "rounds": (
        "Rate against round",
        "For a relayed UE, planned counts the first hop, and delivered the weaker of both hops.",
        ["rounds"],
    ),
    "rates": (
        "Rate against requirement",
        "A UE is served when its delivered rate meets its requirement. All rates are for the "
        "worst channel within the uncertainty.",
        ["rates"],
    ),
    "limits": (
        "Use of each limit",
        "In the worst case, at the UE, relay or RB that comes closest.",
        ["limits"],
    ),
    "messages": (
        "Messages and bytes by type",
        "Between relays and their UEs and on X2, in this epoch. Repeats and traffic with the eNB "
        "are not counted.",
        ["messages", "bytes"],
    ),
    "timeline": (
        "Timeline",
        "A node is absent from an epoch if it was not there at its end. All other sections show "
        "the last epoch.",
        ["epochs", "timeline"],
    ),
    "carried": (
        "Carried against offered",
        "Each step is the mean over an epoch, or in a long run over several. Carried lies above "
        "offered while queues empty.",
        ["carried"],
    ),
    "tracks": (
        "The cell",
        "The UEs and links of the last epoch, and the tracks that led there.",
        ["map"],
    ),
    "delays": (
        "Delay",
        "From entering the UE's queue to the end of the last hop. Packets that were dropped or "
        "are still queued are not counted.",
        ["delays"],
    ),
    "flows": (
        "Each UE's traffic",
        "Since the start of the run. A UE in red dropped bits, or is not satisfied.",
        ["flows"],
    ),
    "nodes": (
        "Nodes lost and back",
        "A node is absent from an epoch if it was not there at its end, as is a UE outside its "
        "track.",
        ["timeline"],
    ),
}


def page(run: Run) -> str:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's matplotlibrc may ask for LaTeX or a dark background
        matplotlib.rcParams["svg.fonttype"] = "none"  # text stays text
        matplotlib.rcParams["font.sans-serif"] = ["DejaVu Sans", "Verdana"]
        matplotlib.rcParams["axes.titley"] = 1.0  # spares a search for room for absent titles
        body = "\n".join(_body(run))
    title = escape(f"relaycell: {_headline(run)}")
    style = files("relaycell.report").joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n<title>{title}</title>\n<style>\n{style}</style>\n'
        f"</head>\n<body>\n<main>\n{body}\n</main>\n</body>\n</html>\n"
    )


def _body(run: Run) -> Iterable[str]:
    yield _verdict(run)
    yield from _snapshot(run) if run.course is None else _timed(run)
    yield (
        '<section id="settings"><details><summary>Every setting of this run</summary>'
        f"<pre>{escape(scenario_toml(run.scenario))}</pre></details></section>"
    )


def _snapshot(run: Run) -> Iterable[str]:
    if len(run.briefs) > 1 or run.events:
        yield _plotted(run, "timeline", after=events_table(run))
    yield _plotted(run, "map")
    if is_compact(run):
        yield f'<div class="column">{_plotted(run, "grid")}{_plotted(run, "rounds")}</div>'
        yield _plotted(run, "rates")
    else:
        yield from (_plotted(run, name) for name in ("grid", "rates", "rounds"))
    yield from _uses(run)


def _uses(run: Run) -> Iterable[str]:
    halves = " A direct pair has one for each half of a subframe." * any(
        ue.mode == "direct" and ue.second_power_w for ue in run.last.ues
    )
    yield _plotted(run, "limits")
    yield _plotted(run, "messages")
    yield (
        f'<section id="ues"><h2>{_heading(run, "ues", "UEs")}</h2><p class="note">Rates are in '
        "kbit/s. Powers are in dBm, summed over the RBs and averaged over time."
        f"{halves}</p>{plan_table(run.last)}</section>"
    )


def _timed(run: Run) -> Iterable[str]:
    yield from (_plotted(run, name) for name in ("carried", "tracks", "delays"))
    yield _plotted(run, "flows", after=flows_table(run.last))
    if run.last.scheduler:
        yield _plotted(run, "use")
    if run.events:
        yield _plotted(run, "nodes", after=events_table(run))
    yield f'<div id="last-plan">{"".join(_last_plan(run))}</div>'


def _last_plan(run: Run) -> Iterable[str]:
    last = run.last
    sentences = [f"{finding.text}." for finding in plan_findings(last)]
    if last.scheduler:
        note = (
            "Under a scheduler, the plan only says which RBs a relay may use, and how much "
            "interference it may cause. It does not say what any UE got."
        )
        del sentences[0]
    else:
        note = (
            "This part shows what one epoch promised on the channel that it was planned for. It "
            "does not show what was carried, nor how a UE did over the run."
        )
        sentences.append(plan_rates(last))
    span = f"{air_time(last.start_ms or 0)} to {air_time(last.end_ms or 0)}"
    yield (
        f'<header id="plan"><h2>The last plan only: {span}</h2><p class="note">{note}</p>'
        f"<p>{escape(' '.join(sentences))}</p></header>"
    )
    if last.scheduler:
        yield from (_plotted(run, name) for name in ("limits", "messages"))
    else:
        yield from (_plotted(run, name) for name in ("grid", "rounds"))
        yield from _uses(run)


def _heading(run: Run, section: str, heading: str) -> str:
    planned = run.course is not None and section in ("grid", "rounds", "limits", "messages", "ues")
    return heading + " <small>in the last plan</small>" * planned


def _headline(run: Run) -> str:
    return ". ".join(filter(None, (incomplete(run), findings(run)[0].text)))


def _verdict(run: Run) -> str:
    others = findings(run)[2 if incomplete(run) else 1 :]
    sound = all(brief.clean and not brief.failed_to_converge for brief in run.briefs)
    mood = "failed" if not sound else "" if all(f.good for f in findings(run)) else "short"
    items = "".join(
        f'<li class="{"good" if good else "bad"}">{escape(text)}</li>' for good, text in others
    )
    lines = "".join(f"<p>{escape(line)}</p>" for line in details(run))
    if worst := "".join(f"<li>{escape(text)}</li>" for text in worst_ues(run)):
        lines += f'<h2>The UEs that did worst</h2><ol id="worst">{worst}</ol>'
    return (
        f'<section id="verdict" class="{mood}"><h1>{escape(_headline(run))}</h1>'
        f'<p class="note">{escape(description(run.scenario, run.last))}</p>'
        f'<ul class="findings">{items}</ul>{lines}</section>'
    )


def _is_half(run: Run, plot: str) -> bool:
    return PLOTS[plot].paper(run).width == HALF


def _plotted(run: Run, name: str, after: str = "") -> str:
    heading, note, plots = _SECTIONS[name]
    figures = "".join(
        f'<figure id="plot-{plot}" class="{"half" * _is_half(run, plot)}" '
        f'aria-label="{heading}">{_ENLARGE * (not _is_half(run, plot))}'
        f"<div>{_svg(run, plot)}</div></figure>"
        for plot in plots
    )
    half = len(plots) == 1 and _is_half(run, plots[0])
    return (
        f'<section id="{name}" class="{"half" * half}"><h2>{_heading(run, name, heading)}</h2>'
        f'<p class="note">{note}</p><div class="plots">{figures}</div>{after}</section>'
    )


def _svg(run: Run, plot: str) -> str:
    matplotlib.rcParams["svg.hashsalt"] = plot  # ids differ between plots, but not between runs
    paper = PLOTS[plot].paper(run)
    figure = Figure((paper.width, paper.height))
    PLOTS[plot].draw(figure.add_axes(paper.axes_rect), run)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
