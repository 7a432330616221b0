"""The epochs of a run in memory. As objects, an hour of air time would take gigabytes."""

import zlib
from collections.abc import Iterable, Sequence

import msgspec

from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch
from relaycell.results.brief import AbsentUes


class Packed:
    """A list of compressed epochs. It keeps the one that was asked for last unpacked."""

    def __init__(self, epochs: Iterable[Epoch]) -> None:
        self._absent = AbsentUes()
        briefs = (self._absent.take_out(epoch)[0].stored() for epoch in epochs)
        self._packs = [zlib.compress(msgspec.msgpack.encode(brief), 1) for brief in briefs]
        self._unpacked: tuple[int, Epoch] | None = None

    def __len__(self) -> int:
        return len(self._packs)

    def __getitem__(self, index: int) -> Epoch:
        unpacked = self._unpacked
        if unpacked is None or unpacked[0] != index:
            stored = msgspec.msgpack.decode(zlib.decompress(self._packs[index]))
            unpacked = self._unpacked = index, self._absent.put_back(Epoch.model_validate(stored))
        return unpacked[1]


EpochStore = Sequence[Epoch] | Packed


def epoch_store(scenario: Scenario, epochs: Iterable[Epoch]) -> EpochStore:
    if scenario.record == "brief":
        epochs = (epoch.replaced(history=[]) for epoch in epochs)
    return Packed(epochs) if scenario.timed else list(epochs)
