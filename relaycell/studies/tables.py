"""A study's two tables: one row for each draw and point, and the means over the draws."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from cellcore.config.arrays import Floats
from relaycell.results.ue_csv import as_text
from relaycell.studies.design import DIFFERENCE, FIGURE, Row, Study
from relaycell.studies.measures import MEASURES
from relaycell.studies.per_ue import means_by_kind, ue_rows
from relaycell.studies.runs import Record

_YES_OR_NO = ("converged", "clean", "limit_broken", "time_shared", "under_10_rounds")


def draw_rows(study: Study, records: Iterable[Sequence[Record]]) -> list[Row]:
    """From each draw's records, one for each point. A failed run's row gives the reason.

    Runs from an earlier release lack the later columns. Those are then left out altogether, so that
    every mean is over the same draws.
    """
    rows, draws = [], list(records)
    figures = sorted({name for draw in draws for one in draw for name in one.get("figures", ())})
    for draw, of_draw in enumerate(draws):
        for point, record in zip(study.points, of_draw, strict=True):
            head = {"draw": draw, "seed": point.scenario.seed + draw, **point.labels}
            for measured in record.get("rows", []):
                row = head | measured
                if not MEASURES[study.measure].labels:
                    row |= {_column(name): record.get("figures", {}).get(name) for name in figures}
                if study.per_ue:
                    ues = ue_rows(record["ues"])
                    row |= {k: v for k, v in means_by_kind(ues).items() if k not in row}
                    row["per_ue"] = ues
                rows.append(row | study.derived(row) if study.derived else row)
            if "failure" in record:
                rows.append(head | {"failure": record["failure"]})
    labels = ["draw", *study.points[0].labels]
    by_place = {_place(row, labels): row for row in rows}
    for row in rows:
        for ratio in study.ratios:
            terms = ratio.terms(row, by_place.get(_place(row | ratio.reference, labels)))
            row[ratio.name] = terms[0] / terms[1] - ratio.minus if terms and terms[1] else None
    good = [row for row in rows if "failure" not in row]
    columns = [name for name in (good[0] if good else ()) if all(name in row for row in good)]
    if study.points[0].baseline:
        compared = [name for name in columns if name not in ("seed", "per_ue", *labels)]
        columns += [name + DIFFERENCE for name in compared]
        baselines = {_place(point.labels, labels[1:]): point.baseline for point in study.points}
        for row in good:
            other = by_place[_place(row | (baselines[_place(row, labels[1:])] or {}), labels)]
            for name in compared:
                both = row[name] is not None and other.get(name) is not None
                row[name + DIFFERENCE] = row[name] - other[name] if both else None
    kept = ["per_ue"] * study.per_ue
    blank = dict.fromkeys([*(columns or ["draw", "seed", *labels[1:]]), *kept, "failure"])
    return [{name: row.get(name) for name in blank} for row in rows]


def summary_rows(study: Study, rows: list[Row]) -> list[Row]:
    """Each column's mean with its 95 % interval. A ratio is one of means, not a mean of ratios."""
    outer = list(study.points[0].labels)
    labels = [*outer, *MEASURES[study.measure].labels]
    skipped = {"draw", "seed", "failure", "per_ue", *labels, *(one.name for one in study.ratios)}
    groups: defaultdict[str, dict[int, Row]] = defaultdict(dict)
    failures: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        if row["failure"]:
            failures[_place(row, outer)].append(row)
        else:
            groups[_place(row, labels)][row["draw"]] = row

    summary = []
    for group in groups.values():
        first = next(iter(group.values()))
        line = {name: first[name] for name in labels}
        line |= {"draws": len(group), "failed": len(failures.get(_place(first, outer), []))}
        for name in first:
            if name not in skipped:
                values = np.array([r[name] for r in group.values() if r[name] is not None], float)
                if name in _YES_OR_NO:
                    line |= _named(name, wilson_interval(values))
                elif name.startswith(FIGURE) or name.endswith(DIFFERENCE):
                    line |= _named(name, signed_interval(values)) | {f"{name}_draws": len(values)}
                else:
                    line |= _named(
                        name, mean_interval(values, name.endswith(("share", "jain_index")))
                    )
        for ratio in study.ratios:
            other = groups.get(_place(first | ratio.reference, labels), {})
            both = [terms for d, r in group.items() if (terms := ratio.terms(r, other.get(d)))]
            found = ratio_interval(*np.array(both, float).reshape(-1, 2).T)
            line |= _named(ratio.name, [value - ratio.minus for value in found])
            if ratio.over:
                line[f"{ratio.name}_draws"] = len(both)
        summary.append(line)
    measured = {_place(line, outer) for line in summary}
    for place, failed in failures.items():
        if place not in measured:
            line = {name: failed[0].get(name) for name in labels}
            summary.append(line | {"draws": 0, "failed": len(failed)})
    return summary


def signed_interval(values: Floats) -> list[float]:
    """The mean and Student's interval. NaN stands for unknown."""
    if not len(values):
        return [math.nan] * 3
    mean, half = float(values.mean()), _half_width(values)
    return [mean, mean - half, mean + half]


def mean_interval(values: Floats, is_share: bool = False) -> list[float]:
    """Of what cannot be negative: the interval is cut to what is possible."""
    mean, *ends = signed_interval(values)
    return [mean, *np.clip(ends, 0, 1 if is_share else None).tolist()]


def wilson_interval(outcomes: Floats) -> list[float]:
    """The share of ones. Unlike Student's, this interval has a width when all draws agree."""
    share, weight = float(outcomes.mean()), float(ndtri(0.975)) ** 2 / len(outcomes)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = ((share + weight / 2 + side * half) / (1 + weight) for side in (-1, 1))
    return [share, min(max(low, 0.0), share), max(min(high, 1.0), share)]


def ratio_interval(own: Floats, other: Floats) -> list[float]:
    """The ratio of two means over the same draws. The interval is the delta method's on its log."""
    if not other.any():
        return [math.nan] * 3
    if not own.any():
        return [0.0, math.nan, math.nan]
    ratio = float(own.mean() / other.mean())
    half = _half_width(own / own.mean() - other / other.mean())
    return [ratio, ratio * math.exp(-half), ratio * math.exp(half)]


def csv_bytes(rows: list[Row]) -> bytes:
    text = io.StringIO()
    columns = list(dict.fromkeys(name for row in rows for name in row if name != "per_ue"))
    writer = csv.writer(text, lineterminator="\n")
    for row in (dict(zip(columns, columns, strict=True)), *rows):
        cells = map(row.get, columns)
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode()


def _column(figure: str) -> str:
    """A figure's name must not pass for the interval or the difference of another."""
    return FIGURE + re.sub(r"_(low|high|diff|draws)_*$", r"\g<0>_", figure)


def _half_width(values: Floats) -> float:
    count = len(values)
    if count < 2:
        return math.nan
    return float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / math.sqrt(count))


def _named(name: str, found: list[float]) -> Row:
    values = [None if math.isnan(value) else value for value in found]
    return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))


def _place(row: Row, labels: Sequence[str]) -> str:
    return repr([row.get(name) for name in labels])  # a label may be a list
