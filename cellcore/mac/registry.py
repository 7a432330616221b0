"""Finds a scheduler by name."""

from collections.abc import Collection
from typing import Any

from cellcore.config.errors import InputError
from cellcore.mac.deadline import Deadline
from cellcore.mac.policy import PlugInScheduler, Policy
from cellcore.mac.textbook import MaxRate, ProportionalFair, RoundRobin

_BUILT_IN = {
    "round-robin": RoundRobin,
    "max-rate": MaxRate,
    "proportional-fair": ProportionalFair,
    "deadline": Deadline,
}


def load_scheduler(name: str, allowed: Collection[str] = ()) -> type:
    if name not in _BUILT_IN:
        raise InputError(f"unknown scheduler {name!r}; choose from {', '.join(_BUILT_IN)}")
    return _BUILT_IN[name]


def policy_of(kind: type[Any]) -> Policy:
    return kind() if issubclass(kind, Policy) else PlugInScheduler(kind)
