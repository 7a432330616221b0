"""A plug-in's options: how they are given and stored, and that they reach it."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from cells import SMALL, write_scenario

import relaycell
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.commands.options import given
from relaycell.inputs.toml_file import read_scenario, scenario_toml

TABLE = {"Beta": 0.5, "n": 3, "on": True, "a.b-c": 'wö"rd', "rows": [[1, 2.0], ["x"]]}


def test_options_are_stored_and_read_again_with_their_case_and_types(tmp_path):
    scenario = Scenario().changed(allocator_options=TABLE, scheduler_options={"K": 1.0})
    (path := tmp_path / "s.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    again = read_scenario(path)
    assert repr((again.allocator_options, again.scheduler_options)) == repr((TABLE, {"K": 1.0}))
    assert "options" not in scenario_toml(Scenario())
    path.write_text("Allocator-Options = {Beta = 1, beta = 2}")
    assert read_scenario(path).allocator_options == {"Beta": 1, "beta": 2}


def test_a_dotted_name_changes_one_option_and_a_table_all():
    first = Scenario().changed(allocator_options={"a": np.int64(1), "b": Path("w.npy")})
    assert first.changed(**{"allocator_options.a": (2,)}).allocator_options == {
        "a": [2],
        "b": "w.npy",
    }
    both = first.changed(**{"allocator_options.c": 3, "allocator_options": {"d": 4}})
    assert both.allocator_options == {"d": 4, "c": 3}
    assert first.allocator_options == {"a": 1, "b": "w.npy"}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (0.5, "give a table"),
        ({"a": None}, "allocator_options.a = None: an option is a number"),
        ({"a": {"b": 1}}, "an option is a number"),
        ({"a": [np.nan]}, "must be finite"),
        ({"a": 2**63}, "64 bits"),
        ({"a": "\udc80"}, "not valid Unicode"),
        ({1: 1}, "the name 1 must be text"),
        ({"a": np.ones(20_000)}, "put large data in a file"),
    ],
)
def test_an_option_that_cannot_be_stored_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        Scenario().changed(allocator_options=table)


def test_typed_options():
    words = ["Beta=.5", "n=3", "on=True", "f=a=b.npy", 'l=[1, "x"]', 's="1"', "day=2020-01-02"]
    table = Scenario().changed(**given(*[None] * 6, option=words)).allocator_options
    assert repr([*table.values()]) == repr([0.5, 3, True, "a=b.npy", [1, "x"], "1", "2020-01-02"])
    for word, cause in (("beta", "give NAME=VALUE"), ("l=[a]", "write a list as")):
        with pytest.raises(InputError, match=cause):
            given(*[None] * 6, option=[word])


@pytest.mark.parametrize("allocator", ["stable-matching", "direct"])
def test_a_built_in_allocator_reads_no_options(allocator):
    with pytest.warns(UserWarning, match="the allocator never read the options 'a', 'b'$"):
        relaycell.simulate(allocator=allocator, allocator_options={"b": 1, "a": 2}, **SMALL)


def test_an_option_counts_as_read_if_any_relay_reads_it_in_any_epoch():
    class Late(relaycell.Allocator):
        def allocate(self, turn):
            if (self.view.relay_id, self.view.epoch) == (2, 2):
                self.view.options["list"].append(2)
                assert self.view.options["list"] == [1]
            return turn.last

    result = relaycell.simulate(allocator=Late, allocator_options={"list": [1]}, epochs=3, **SMALL)
    read = [epoch.to_dict()["options_read"]["allocator_options"] for epoch in result.epochs]
    assert read == [[], ["list"], []]


def test_the_files_that_options_name_are_mounted_into_the_relays(cli, tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("data/w.npy", "v.npy", "u.npy"):
        (tmp_path / name).touch()
    scenario = write_scenario(tmp_path, **SMALL, allocator_options={"w": ["./data/w.npy", "data"]})
    words = [f"--option=v={tmp_path}/v.npy", "--option=u=~/u.npy", "--option=beta=1e-3"]
    done = cli("compose", scenario, *words, "--out", "-", env={"HOME": str(tmp_path)})
    services = yaml.safe_load(done.stdout)["services"]
    assert set(words) <= set(services["enb"]["command"])
    assert {volume["target"]: volume["source"] for volume in services["relay-2"]["volumes"]} == {
        "/cell/data/w.npy": "./data/w.npy",
        f"{tmp_path}/v.npy": "./v.npy",
        "/tmp/u.npy": "./u.npy",
    }
