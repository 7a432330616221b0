"""What a run's figures do not show, and its user must know before trusting them."""

import math

from cellcore.config.options import OPTION_TABLES
from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch
from relaycell.phrases import counted

_ROUNDING = 1.001  # a solver ends a little outside its limits


class UnreadOptions:
    """The options that no relay's plug-in has read in any epoch, which are probably misspelt."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._asked: dict[str, set[str]] = {table: set() for table in OPTION_TABLES}

    def add(self, epoch: Epoch) -> None:
        for table, asked in self._asked.items():
            asked.update((epoch.options_read or {}).get(table, ()))

    def texts(self) -> list[str]:
        texts = []
        for table, asked in self._asked.items():
            given, role = getattr(self._scenario, table).keys(), table.removesuffix("_options")
            if unread := given - asked:
                text = (
                    f"the {role} never read the option{'s' * (len(unread) > 1)} {_quoted(unread)}"
                )
                unset = asked - given
                texts.append(text + f"; it asked for {_quoted(unset)} in vain" * bool(unset))
        return texts


def _quoted(names: set[str]) -> str:
    return ", ".join(map(repr, sorted(names)))


class Cautions:
    """The few counts over all epochs from which a run's warnings follow."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._peak_w = self._peak_relay_w = 0.0
        self._shortest_ms = math.inf  # of the epochs that a later one followed
        self._latest_ms = math.inf
        self._attached: set[int] = set()  # UEs that have been at a relay
        self._lost_node = False
        self._options = UnreadOptions(scenario)

    def add(self, epoch: Epoch) -> None:
        self._options.add(epoch)
        self._peak_w = max(self._peak_w, epoch.audit.peak_power_w or 0)
        self._peak_relay_w = max(self._peak_relay_w, epoch.audit.peak_relay_power_w or 0)
        self._shortest_ms = min(self._shortest_ms, self._latest_ms)
        self._latest_ms = (epoch.end_ms or 0) - (epoch.start_ms or 0)
        self._attached.update([ue.id for ue in epoch.ues if ue.present])
        self._lost_node |= any(event.event != "refused" for event in epoch.events)

    def texts(self, last: Epoch) -> list[str]:
        scenario, radio, flows = self._scenario, self._scenario.radio(), last.flows or []
        texts = [
            f"{who} sends {peak_w:,.3g} W for a part of the time, and the audit holds only its "
            f"mean to the limit of {limit_w:.3g} W"
            for who, peak_w, limit_w in (
                ("a UE", self._peak_w, radio.ue_power_w),
                ("a relay", self._peak_relay_w, radio.relay_power_w),
            )
            if peak_w > limit_w * _ROUNDING
        ]
        if bits := sum(flow.unaccounted_bits for flow in flows):
            cause = "as a node was lost" if self._lost_node else "although no node was lost"
            texts.append(f"the nodes' counts had to be corrected by {bits:,} bits, {cause}")
        if unheard := sum(f.offered_bits > 0 and f.id not in self._attached for f in flows):
            texts.append(
                f"{counted(unheard, 'UE')} offered traffic and never joined a relay, as no epoch "
                "began during the track"
            )
        if scenario.epoch_ms != Scenario().epoch_ms and (
            scenario.epoch_ms < self._shortest_ms < math.inf
        ):
            texts.append(
                f"epoch_ms is {scenario.epoch_ms:,}, but epochs lasted {self._shortest_ms:,} ms or "
                "more, as each waits until the relays have decided"
            )
        return texts + self._options.texts()
