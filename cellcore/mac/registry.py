"""Finds a scheduler by name."""

from collections.abc import Collection
from typing import Any

from cellcore.config.plug_ins import ClassRegistry
from cellcore.mac.interface import Scheduler
from cellcore.mac.policy import PlugInScheduler, Policy

SCHEDULERS = ClassRegistry(
    "scheduler",
    {
        "round-robin": "cellcore.mac.textbook:RoundRobin",
        "max-rate": "cellcore.mac.textbook:MaxRate",
        "proportional-fair": "cellcore.mac.textbook:ProportionalFair",
        "deadline": "cellcore.mac.deadline:Deadline",
    },
    (Scheduler, Policy),
)


def load_scheduler(name: str, allowed: Collection[str] = ()) -> type:
    return SCHEDULERS.load(name, allowed)


def policy_of(kind: type[Any]) -> Policy:
    return kind() if issubclass(kind, Policy) else PlugInScheduler(kind)
