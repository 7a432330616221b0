"""Gains over time: a fourth axis, and step_ms."""

from typing import Any

from cellcore.channel.gains import GainSeries
from cellcore.config.errors import InputError
from relaycell.inputs.arrays.stored import StoredVariable, size_text
from relaycell.inputs.gains.finding import of_its_kind
from relaycell.inputs.gains.schema import HOPS, Remarks

MAX_SERIES_GAINS = 2**26  # in each array, so that a run's channels.npz can be read again
MAX_STEP_MS = 3_600_000


def steps_of(array: StoredVariable) -> int:
    return array.shape[3] if len(array.shape) > 3 else 1


def checked_series(
    stored: dict[str, StoredVariable], remarks: Remarks
) -> dict[str, StoredVariable]:
    """The arrays, with step_ms only if they are a series."""
    for name in HOPS:
        if any(length != 1 for length in stored[name].shape[4:]):
            raise InputError(
                f"{name} is {size_text(stored[name].shape)}, but must be UEs × relays × RBs, or "
                "relays × UEs × RBs, with steps of time as a fourth axis; choose one antenna"
            )
    steps = steps_of(stored[HOPS[0]])
    for name in (HOPS[1], "ue_to_rx"):
        other = steps_of(stored[name]) if name in stored else steps
        if other != steps and (name, other) != ("ue_to_rx", 1):
            raise InputError(
                f"series of unequal length: ue_to_relay has {steps:,} steps and {name} {other:,}"
            )
    if steps == 1:
        if "step_ms" in stored:
            remarks.doubts.append(
                "step_ms is ignored, as the gains have no steps on a fourth axis; a series is "
                "UEs × relays × RBs × steps, also with one relay or one RB"
            )
        return {name: array for name, array in stored.items() if name != "step_ms"}
    if steps == 0:
        raise InputError("the series has no steps: the fourth axis of ue_to_relay is empty")
    if "step_ms" not in stored:
        raise InputError(
            "ue_to_relay has a fourth axis, so step_ms must say how long each step holds; "
            "without time it must be UEs × relays × RBs"
        )
    step = of_its_kind("step_ms", stored["step_ms"])
    if step.size != 1:
        raise InputError(f"step_ms is {size_text(step.shape)}, but must be one number")
    if (size := stored[HOPS[0]].size) > MAX_SERIES_GAINS:
        raise InputError(f"ue_to_relay has {size:,} gains, and the limit is {MAX_SERIES_GAINS:,}")
    return stored | {"step_ms": step}


def with_series(values: dict[str, Any], remarks: Remarks) -> dict[str, Any]:
    """The fields of a channel, with its series and the first step of that as its gains."""
    if "step_ms" not in values:
        return values
    step_ms = values["step_ms"].item()
    if not 0 < step_ms <= MAX_STEP_MS:
        raise InputError(f"step_ms is {step_ms:g}: it must be above 0, and at most {MAX_STEP_MS:,}")
    series = GainSeries(step_ms, *(values[name] for name in HOPS))
    if series.duration_s < 0.001:
        raise InputError(
            f"step_ms is {step_ms:g}, so the series lasts under 1 ms; is it in seconds?"
        )
    if step_ms < 1:
        remarks.doubts.append(
            f"step_ms is {step_ms:g}, but the air changes only once a millisecond, so steps are "
            "skipped; is it in seconds?"
        )
    return {"series": series} | {
        name: array[..., 0].copy() if array.ndim == 4 else array
        for name, array in values.items()
        if name != "step_ms"
    }
