"""Scenarios: the file, `relaycell init`, and the page that lists the settings."""

import re
import tomllib

import pytest
from cells import cell_of
from processes import ROOT
from user_files import refusal, write

from cellcore.config.settings import TIMED_SETTINGS, Scenario, make_scenario
from relaycell.inputs.starter import starter_toml
from relaycell.inputs.toml_file import read_scenario, scenario_toml

CLEAN = """\
# Café
allocator = "dual"
association = "strongest"
rbs = 6
hop1_limit_dbm = -80.5
relay_positions_m = [[100, 0], [-50.5, 20]]
"""
SAVED = {
    "clean": CLEAN,
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "letter case": CLEAN.replace("rbs", "RBs").replace("strongest", "Strongest"),
    "hyphens": CLEAN.replace("_", "-"),
    "spaces and tabs": CLEAN.replace("\n", " \n\n\t"),
    "from a word processor": CLEAN.replace('"dual"', "“dual”")
    .replace("-", "−")
    .replace(" ", "\xa0"),
    "a whole number with a point": CLEAN.replace("6", "6.0"),
}


@pytest.fixture
def read(tmp_path):
    return lambda content: read_scenario(write(tmp_path / "cell.toml", content))


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved(read, content):
    assert read(content).model_dump(exclude_defaults=True) == tomllib.loads(CLEAN) | {"relays": 2}


WRONG = {
    "uncertanty = 0.1": "line 2: unknown setting 'uncertanty'; did you mean 'uncertainty'?",
    "num_relays = 2": "did you mean 'relays'?",
    "noise_figure_db = 9": "add the noise figure to 'noise_dbm_per_hz'",
    "enb_power_dbm = 46": "unknown setting 'enb_power_dbm'; docs/scenario.md lists them all",
    "xi = 0.1": "did you mean 'uncertainty'?",
    "D_dd = 80": "did you mean 'd2d_distance_m'?",
    "uncertainty = 0,25": "write decimals with a point",
    "uncertainty = .25": "write a digit before the point",
    "allocator = dual": "put text in quotes",
    "% relays": "comments start with #",
    "seed = 2": "line 2: 'seed = 2' is not valid TOML: this key is set twice",
    "[cell]\nrbs = 2": "a scenario has no sections",
    'rbs = "6"': "line 2: rbs = '6': it must be a valid integer, without quotes",
    "rbs = 2.5": "line 2: rbs = 2.5: it must be a valid integer",
    "rbs = 276": "275",
    "relays = 65": "64",
    "cues_per_relay = 700": "the scenario has 2,109 UEs, and the limit is 2,048",
    "uncertainty = -0.1": "line 2: uncertainty = -0.1: it must be greater than or equal to 0",
    "uncertainty = nan": "it must be a finite number",
    "ue_power_w = -0.2": "line 2: ue_power_w = -0.2: a power in watts must be above 0",
    "ue_power_w = 0.2\nue_power_dbm = 23": "given twice",
    'layout = "square"': "it must be 'ring' or 'hexagonal'",
    "relay_positions_m = [1, 2]": "give [[x, y], [x, y], ...] in metres",
    "relays = 2\nrelay_positions_m = [[1, 2]]": "relays is 2, but relay_positions_m places 1",
    "cue_radius_m = 5": "cue_radius_m is below min_distance_m",
    "format = 2": "needs a later version",
    "rbs = " + "[" * 5000: "too long or too deep",
    "#" * 2**20: "larger than the limit of 1,048,576 bytes",
}


@pytest.mark.parametrize(("line", "cause"), WRONG.items(), ids=[line[:25] for line in WRONG])
def test_a_fault_is_named(read, line, cause):
    message = refusal(read, f"seed = 1\n{line}\n")
    assert "cell.toml" in message
    assert cause in message


def test_a_power_in_watts(read):
    assert read("relay_power_w = 10").relay_power_dbm == pytest.approx(40)


def test_a_resolved_scenario_means_the_same(read):
    scenario = read(CLEAN + "uncertainty_hop2 = 0.0\nue_power_w = 0.123")
    assert read(scenario_toml(scenario)).model_dump() == scenario.model_dump()


BOUNDS = ("interference", "relay_power", "hop1", "hop2")


@pytest.mark.parametrize("own", BOUNDS)
def test_each_bound_can_be_set_apart(own):
    radio = make_scenario({"uncertainty": 0.3, f"uncertainty_{own}": 0}).radio()
    found = [getattr(radio, f"xi_{bound}") for bound in BOUNDS]
    assert found == [0 if bound == own else 0.3 for bound in BOUNDS]


def test_relays_stand_where_they_are_put():
    channel = cell_of(relay_positions_m=[(1000, 0), (0, -1000)]).channel
    assert channel.relay_xy_m.tolist() == [[1000, 0], [0, -1000]]
    assert abs(channel.tx_xy_m - channel.relay_xy_m[channel.relay_of - 1]).max() <= 200


def test_init_writes_the_defaults_and_replaces_nothing(cli, tmp_path):
    assert "relaycell run scenario.toml" in cli("init").stdout
    path = tmp_path / "scenario.toml"
    assert read_scenario(path).model_dump() == Scenario().model_dump()
    path.write_text("rbs = 2")
    assert "exists already" in cli("init", code=2).stderr
    assert path.read_text() == "rbs = 2"


def test_the_lines_that_init_comments_out_work(read):
    scenario = read(re.sub(r"(?m)^# (\w+ = )", r"\1", starter_toml()))
    assert len(scenario.relay_positions_m) == 3
    assert all(getattr(scenario, f"uncertainty_{bound}") == 0.1 for bound in BOUNDS)


def test_the_docs_list_every_setting_with_its_default_and_range():
    page = (ROOT / "docs" / "scenario.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.+?) \| (.+?) \| (?:([^|]+) \| )?[^|]+ \|$", page)
    assert sorted(row[0] for row in rows) == sorted(Scenario.model_fields)
    schemas = Scenario.model_json_schema()["properties"]
    for name, default, allowed, source in rows:
        value = None if default == "unset" else tomllib.loads(f"x = {default.strip('`')}")["x"]
        assert value == Scenario.model_fields[name].default, name
        timed = name == "duration_s" or name in TIMED_SETTINGS  # their table has no such column
        assert timed or source in ("paper", "assumed", "ours"), name
        schema = schemas[name].get("anyOf", [schemas[name]])[0]
        if "enum" in schema:
            assert re.findall(r'"([\w-]+)"', allowed) == schema["enum"], name
        elif "maximum" in schema:
            ends = allowed.replace(",", "").replace("−", "-").removeprefix("above ").split(" to ")
            lowest = schema.get("minimum", schema.get("exclusiveMinimum"))
            assert list(map(float, ends)) == [lowest, schema["maximum"]], name
