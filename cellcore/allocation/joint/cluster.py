"""The relays that search together, and the links of all their UEs, from the gains they share.

`ue` runs over the team's UEs, relay by relay. A link is a relay's place in the team.
"""

from collections.abc import Mapping

import numpy as np

from cellcore.allocation.coordinated.scales import scale_of
from cellcore.allocation.coordinated.search import utility
from cellcore.allocation.interface import RelayView
from cellcore.config.arrays import Floats, Ints
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import TINY

Note = Mapping[str, Floats]

_SLACK = 1 - 1e-9  # where noise is negligible, the highest rates make the system singular


class Cluster:
    """The relays that plan together, with all their UEs' links."""

    def __init__(self, view: RelayView, shared: Mapping[int, Note]) -> None:
        """From each relay's first note, by its id."""
        radio, rbs = view.radio, view.hop1_gain.shape[1]
        self.relay_ids = np.array(sorted(shared))
        self.scale, self._ue_power_w = scale_of(radio), radio.ue_power_w
        notes = [shared[relay] for relay in self.relay_ids]
        sizes = [len(note["all_ues"]) for note in notes]

        def joined(name: str, *shape: int) -> Floats:
            parts = [note[name].reshape(*shape, n) for note, n in zip(notes, sizes, strict=True)]
            return np.concatenate(parts, axis=-1)

        self.ue_ids = joined("all_ues").astype(np.int64)
        self.ues_of = np.split(np.arange(len(self.ue_ids)), np.cumsum(sizes[:-1]))  # for each link
        self.need = joined("all_needs")
        self.cap_w = joined("all_caps_w", 2, rbs)  # [hop, rb, ue]

        relay, d2d = np.repeat(self.relay_ids - 1, sizes), view.is_d2d[self.ue_ids - 1]
        gain = joined("all_gains", 2, rbs, -1)[:, :, relay]  # [hop, rb, the relay of a ue, ue]
        direct = np.maximum(gain.diagonal(axis1=2, axis2=3), TINY)
        audible = heard_on_hop2(d2d[:, None], d2d, radio)
        cross = np.array([gain[0], gain[1].swapaxes(1, 2) * audible])
        cross *= (relay[:, None] != relay) * (1 + radio.xi_interference) / direct[..., None]
        self.noise = radio.noise_w / direct  # [hop, rb, ue] ν, as in coordinated/links.py
        self.cross = cross  # [hop, rb, victim, source] F

    def plan(self, ue: Ints, rates: Floats) -> tuple[float, Floats]:
        """The utility and powers [hop, rb, link] of these UEs and rates [rb, link].

        The powers are the least that carry the rates, scaled down where they pass a UE's budget.
        """
        rb, sinr = np.arange(len(ue))[:, None], self.scale.sinr(rates) * _SLACK
        noise, cross = (
            self.noise[:, rb, ue],
            self.cross[:, rb[..., None], ue[..., None], ue[:, None]],
        )
        system = np.eye(ue.shape[1]) - sinr[..., None] * cross
        power_w = np.linalg.solve(system, (sinr * noise)[..., None])[..., 0]
        power_w = np.clip(power_w, 0, self.cap_w[:, rb, ue] * (rates > 0))
        power_w[0] /= np.maximum(np.bincount(ue.ravel(), power_w[0].ravel()) / self._ue_power_w, 1)[
            ue
        ]
        heard = noise + (cross @ power_w[..., None])[..., 0]
        carried = self.scale.rate((power_w / heard).min(axis=0))
        return utility(ue.ravel(), carried, self.need), power_w
