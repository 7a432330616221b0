"""The way of one UE, from a user's file."""

from dataclasses import dataclass

from cellcore.config.arrays import Floats


@dataclass(frozen=True, eq=False)
class Track:
    """One UE's positions over time, interpolated between samples.

    The UE is absent before the first, after the last, and in the gaps.
    """

    time_ms: Floats  # [sample] air time, strictly rising, and not below 0
    xy_m: Floats  # [sample, 2] of the transmitter; the eNB is at the origin
    gaps: tuple[int, ...] = ()  # the samples after which the UE is absent until the next
    receiver: "Track | None" = None  # of a pair; without one, the receiver keeps its offset

    @property
    def stays_ms(self) -> list[tuple[float, float]]:
        """When the UE enters and leaves, each time."""
        enters = self.time_ms[[0, *(gap + 1 for gap in self.gaps)]]
        return list(zip(enters.tolist(), self.time_ms[[*self.gaps, -1]].tolist(), strict=True))


Tracks = tuple[Track | None, ...]  # [ue]; a UE without one stands still, and is always there
