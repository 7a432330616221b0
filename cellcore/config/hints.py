"""The setting that an unknown name may mean: by the field's usual terms, or as a misspelling.

A wrong hint is worse than none, so a likeness of letters counts only word for word.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher
from typing import NamedTuple

# Other names for each setting, without units or "number of". An entry that is no setting is idle.
_TERMS = {
    "allocator": "algorithm scheme allocation",
    "allocator_options": "option options params parameters hyperparameters allocator_params",
    "association": "cell_selection relay_selection",
    "backhaul": "backhaul_mode backhaul_model shared_backhaul",
    "bler_target": "bler target_bler",
    "buffer_kb": "buffer_size queue queue_size",
    "carrier_ghz": "fc freq frequency carrier_freq carrier_frequency center_frequency",
    "circuit_power_w": "static_power p_circuit",
    "cue_radius_m": "cell_radius",
    "cue_rate_kbps": "cue_qos qos min_rate rate_requirement",
    "cues_per_relay": "cue cues ue ues users ues_per_relay users_per_relay",
    "d2d_distance_m": "d_dd pair_distance",
    "d2d_mode": "mode_selection transmission_mode sidelink",
    "d2d_pairs_per_relay": "d2d d2d_pairs pairs pairs_per_relay ue ues users ues_per_relay "
    "users_per_relay",
    "d2d_radius_m": "d_rd cluster_radius",
    "d2d_rate_kbps": "d2d_qos qos min_rate rate_requirement",
    "deadline_ms": "delay_budget packet_delay_budget pdb",
    "discovery_ms": "discovery_period beacon_period beacon_interval",
    "duration_s": "sim_time simulation_time stop_time air_time",
    "fading": "fading_model fast_fading rayleigh multipath",
    "feedback_delay_ms": "csi_delay cqi_delay",
    "handover_db": "hysteresis handover_hysteresis handover_margin a3_offset",
    "handover_ms": "ttt time_to_trigger",
    "harq": "arq retransmissions",
    "hop1_limit_dbm": "i_th interference_limit interference_threshold",
    "hop2_limit_dbm": "i_th interference_limit interference_threshold",
    "layout": "topology",
    "link_model": "amc cqi mcs link_adaptation rate_model",
    "load": "offered_load traffic_load",
    "max_rounds": "t_max rounds iterations max_iter max_iterations",
    "noise_dbm_per_hz": "n0 noise_density noise_psd thermal_noise",
    "packet_bytes": "packet_size packet_length",
    "propagation": "path_loss path_loss_model channel_model propagation_model",
    "rb_bandwidth_hz": "b_rb prb_bandwidth",
    "rbs": "rb prb prbs resource_blocks subchannels",
    "relay_power_dbm": "relay_tx_power max_relay_power tx_power transmit_power max_power p_max",
    "relay_spacing_m": "isd inter_site_distance",
    "relays": "relay relay_nodes",
    "report_error_db": "csi_error estimation_error channel_estimation_error imperfect_csi",
    "scheduler": "scheduling mac_scheduler",
    "scheduler_options": "scheduler_params scheduler_parameters",
    "seed": "random_seed rng_seed random_state",
    "speed_kmh": "velocity ue_speed",
    "tolerance": "tol epsilon",
    "traffic": "traffic_model traffic_type",
    "ue_power_dbm": "ue_tx_power max_ue_power tx_power transmit_power max_power p_max",
    "uncertainty": "xi uncertainty_bound",
    "warmup_s": "warm_up warmup_time transient",
    "x2_delay_ms": "x2_latency",
    **{
        f"{law}_shadowing_db": "shadowing shadowing_std shadowing_sigma shadow_fading"
        for law in ("access", "backhaul", "direct")
    },
}
# Quantities that go into a setting, and cannot stand in its place.
_ADVICE = {
    "noise_dbm_per_hz": ("nf noise_figure ue_noise_figure", "add the noise figure to {!r}"),
    "rbs": ("bandwidth system_bandwidth", "give the number of RBs as {!r}"),
}
_UNITS = {
    "density": "dbm_per_hz dbm_hz",
    "power": "dbm dbw w mw",
    "ratio": "db",
    "time": "s sec seconds ms us",
    "length": "m km",
    "speed": "kmh kmph kph mps",
    "frequency": "hz khz mhz ghz",
    "rate": "bps kbps mbps",
    "size": "bits bytes kb mb",
    "angle": "deg",
}
_COUNT = re.compile(r"^(n|nb|num|number)_(of_)?|_count$")
_LIKE = 0.8  # one wrong letter in five


class _Name(NamedTuple):
    """A name's words, and the kind of quantity that its unit measures, if it has one."""

    words: list[str]
    quantity: str | None


def hint(key: str, settings: Collection[str]) -> str:
    """What to tell a user who gave `key`, which is none of `settings`."""
    given = _parsed(key[:100])
    for setting, (terms, advice) in _ADVICE.items():
        if setting in settings and _is_among(given, terms):
            return advice.format(setting)
    names = {setting: _parsed(setting) for setting in settings}
    fitting = {s: name for s, name in names.items() if given.quantity in (None, name.quantity)}
    # A choice of model has no unit, though the quantity that it models may have.
    termed = [s for s, name in names.items() if s in fitting or not name.quantity]
    meant = (
        [s for s, name in fitting.items() if _is_among(given, "_".join(name.words))]
        or [s for s in termed if _is_among(given, _TERMS.get(s, ""))]
        or [s for s, name in fitting.items() if _misspells(given.words, name.words)]
        or [s for s in settings if _misspells(key.lower().split("_"), s.split("_"))]
    )
    if not meant:
        return "docs/scenario.md lists them all"
    return f"did you mean {' or '.join(map(repr, meant))}?"


def _parsed(name: str) -> _Name:
    plain = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?!(?<=d)B)(?=[A-Z])", "_", name)).lower()
    plain = _COUNT.sub("", plain.strip("_"))
    for quantity, units in _UNITS.items():
        for unit in units.split():
            if plain.endswith(f"_{unit}"):
                return _Name(plain.removesuffix(f"_{unit}").split("_"), quantity)
    return _Name(plain.split("_"), None)


def _is_among(name: _Name, terms: str) -> bool:
    return "".join(name.words) in terms.replace("_", "").split()


def _misspells(given: list[str], known: list[str]) -> bool:
    """Whether each word is the known one, or begins like it and nearly has its letters."""
    return len(given) == len(known) and all(
        one[:1] == other[:1] and SequenceMatcher(None, one, other).ratio() >= _LIKE
        for one, other in zip(given, known, strict=True)
    )
