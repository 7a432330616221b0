"""What an environment is asked for: its settings, its turns, and the cell of each seed."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from cellcore.channel.batch import ChannelBatch, batch_of, can_draw_batch, draw_batch
from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.channel.placement import Placement
from cellcore.channel.reports import judging_radio, reported
from cellcore.config.errors import InputError
from cellcore.config.settings import LAWS, Scenario
from cellcore.scenario.cell import build_cell
from relaycell.inputs.loading import load_cell, read_cell
from relaycell.inputs.notes import hushed
from relaycell.inputs.ue_table import read_ue_table
from relaycell.learn.encoding import ROUNDS, counted

TURNS = ("together", "one-by-one")

# Any other setting must have its default, so that one added later is never ignored in silence.
HONOURED = frozenset(
    [
        *("seed", "max_rounds", "relays", "layout", "relay_distance_m", "relay_spacing_m"),
        *("relay_positions_m", "enb_latitude_deg", "enb_longitude_deg", "enb_position_m"),
        *("association", "cues_per_relay", "d2d_pairs_per_relay", "min_distance_m"),
        *("cue_radius_m", "d2d_radius_m", "d2d_distance_m", "rbs", "rb_bandwidth_hz"),
        *("ue_power_dbm", "relay_power_dbm", "cue_rate_kbps", "d2d_rate_kbps", "noise_dbm_per_hz"),
        *("hop1_limit_dbm", "hop2_limit_dbm", "link_model", "backhaul", "propagation", "fading"),
        *(f"{law}_{part}_db" for law in LAWS for part in ("loss", "slope", "shadowing")),
        *("uncertainty", "uncertainty_interference", "uncertainty_relay_power"),
        *("uncertainty_hop1", "uncertainty_hop2", "report_error_db"),
        *("duration_s", "epoch_ms", "signalling_delay_ms", "x2_delay_ms", "compute_ms"),
        *("speed_kmh", "carrier_ghz", "traffic", "packet_bytes", "buffer_kb", "forecast"),
        *("fading_margin", "backlog_boost", "handover_db", "handover_ms", "load", "deadline_ms"),
    ]
)


class Task:
    """The checked keywords of an environment. They are those of `simulate`, and three more."""

    def __init__(
        self,
        scenario: Any = None,
        *,
        channels: Any = None,
        ues: Any = None,
        mobility: Any = None,
        rounds: int | None = None,
        turns: str = "together",
        rows: int | None = None,
        **settings: Any,
    ) -> None:
        self._files: list[Any] = [_path_or_data(each) for each in (channels, ues, mobility)]
        if not (channels is None or isinstance(self._files[0], Path | Mapping)):
            raise InputError("channels must be a path or a mapping of arrays")
        if not isinstance(path := _path_or_data(scenario), Path | None):
            raise InputError(f"scenario must be a path, not {type(scenario).__name__}")
        self.first = load_cell(path, *self._files, settings=settings)
        self.scenario = self.first.scenario
        _check_honoured(self.scenario)
        if self.first.has_modes:
            raise InputError("the environments have no direct pairs; leave d2d_mode out")
        self.radio, channel = self.scenario.radio(), self.first.channel
        self.ues, self.relays, self.rbs = channel.ues, channel.relays, channel.rbs
        self.judging_radio = judging_radio(self.scenario)
        self.requirement_bps = self.first.requirement_bps

        if turns not in TURNS:
            raise InputError(f"turns = {turns!r:.60}: choose from {', '.join(TURNS)}")
        self.together = turns == "together"
        if self.scenario.timed and rounds not in (None, 1):
            raise InputError(f"rounds = {rounds!r:.60}: in air time an epoch has one round")
        rounds = 1 if self.scenario.timed else ROUNDS if rounds is None else rounds
        self.rounds = min(counted("rounds", rounds), self.scenario.max_rounds)

        self._table: Placement | None = None
        if ues is not None and mobility is None:
            with hushed():
                self._table = read_ue_table(self._files[1], self.scenario)
        self._drawn = channels is None and ues is None and can_draw_batch(self.scenario)
        placed = self._table is None or self._table.relay_of.all()
        settled = channels is not None or (placed and self.scenario.association == "given")
        most = np.bincount(channel.relay_of).max() if settled and not self.scenario.timed else None
        self.rows = counted("rows", int(most or self.ues) if rows is None else rows)
        if self.rows > self.ues:
            raise InputError(f"rows = {rows}: the whole cell has only {self.ues} UEs")

    def cell(self, seed: int) -> Cell:
        """That of `simulate(seed=seed)`."""
        scenario = self.scenario.changed(seed=seed)
        channels, _, mobility = self._files
        if mobility is not None:
            with hushed():
                return read_cell(scenario, *self._files)
        return build_cell(scenario, None if channels is None else self.first.channel, self._table)

    def channels(self, seeds: Sequence[int]) -> ChannelBatch:
        """A seed that is there several times is drawn once."""
        index = {seed: at for at, seed in enumerate(dict.fromkeys(seeds))}
        if self._drawn:
            batch = draw_batch(self.scenario, list(index))
        else:
            batch = batch_of([self.cell(seed).channel for seed in index])
        return (
            batch if len(index) == len(seeds) else batch.take(np.array([index[s] for s in seeds]))
        )

    def told(
        self, channels: Iterable[Channel], seeds: list[int], epoch: int
    ) -> ChannelBatch | None:
        """The gains as relays are told them, if those are not the true ones."""
        if not self.scenario.report_error_db:
            return None
        both = zip(channels, seeds, strict=True)
        return batch_of([reported(own, self.scenario.changed(seed=s), epoch) for own, s in both])


def _path_or_data(given: Any) -> Any:
    return Path(given).expanduser() if isinstance(given, str | PathLike) else given


def _check_honoured(scenario: Scenario) -> None:
    defaults: Mapping[str, Any] = Scenario().model_dump()
    # Those that were given come first, as one may change the default of another.
    given = scenario.model_dump(exclude_unset=True)
    for name, value in (given | scenario.model_dump()).items():
        if name not in HONOURED and value != defaults[name]:
            raise InputError(
                f"{name} = {value!r:.60}: a learning environment cannot honour this setting; "
                "leave it out, and give it when you run the policy as an allocator"
            )
    if scenario.endless:
        raise InputError("duration_s = 0 runs until stopped, and an episode must end")
