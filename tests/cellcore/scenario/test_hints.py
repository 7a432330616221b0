"""The hint for an unknown setting."""

import re

import pytest

from cellcore.config.hints import hint
from cellcore.config.settings import Scenario

SETTINGS = list(Scenario.model_fields)
MEANT = {
    "uncertanty": "uncertainty",
    "realys": "relays",
    "num_relays": "relays",
    "numRelays": "relays",
    "nRBs": "rbs",
    "n_prb": "rbs",
    "rb": "rbs",
    "xi": "uncertainty",
    "D_dd": "d2d_distance_m",
    "T_max": "max_rounds",
    "speed": "speed_kmh",
    "velocity_mps": "speed_kmh",
    "speed_km": "speed_kmh",
    "duration_ms": "duration_s",
    "epoch_s": "epoch_ms",
    "signaling_delay_ms": "signalling_delay_ms",
    "ue_power_db": "ue_power_dbm",
    "ue_power_dBW": "ue_power_dbm",
    "tx_power_dbm": "ue_power_dbm relay_power_dbm",
    "carrier_frequency_hz": "carrier_ghz",
    "pathloss_model": "propagation",
    "hysteresis_db": "handover_db",
    "time_to_trigger_ms": "handover_ms",
    "handover": "handover_db handover_ms",
    "noise_figure_db": "noise_dbm_per_hz",
    "bandwidth_mhz": "rbs",
    **dict.fromkeys(("enb_power_dbm", "antenna_gain_db", "sinr_threshold_db", "loss_db"), ""),
    **dict.fromkeys(("relay_height_m", "max_distance_m", "num_antennas", "layers", "", "_"), ""),
    **dict.fromkeys(("hop3_limit_dbm", "speed_db", "fading_margin_db", "min_rounds"), ""),
}


@pytest.mark.parametrize("key", MEANT)
def test_a_hint_names_what_was_meant_or_nothing(key):
    assert re.findall(r"'(\w+)'", hint(key, SETTINGS)) == MEANT[key].split()


def test_a_noise_figure_is_not_taken_for_the_density():
    assert hint("noise_figure_db", SETTINGS) == "add the noise figure to 'noise_dbm_per_hz'"


def test_a_term_is_hinted_only_if_its_setting_exists():
    others = [setting for setting in SETTINGS if setting != "report_error_db"]
    assert hint("csi_error", others) == "docs/scenario.md lists them all"
    assert hint("csi_error", [*others, "report_error_db"]) == "did you mean 'report_error_db'?"


@pytest.mark.parametrize("setting", SETTINGS)
def test_every_setting_is_found_in_capitals_and_with_a_doubled_letter(setting):
    for key in (setting.upper(), setting[0] + setting):
        assert repr(setting) in hint(key, SETTINGS)
