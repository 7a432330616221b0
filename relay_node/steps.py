"""What an epoch wants done by the relay's state machine, or must wait for.

An `X2Update` is published, and a `TrafficReport` and `SubframeGrants` go to the eNB.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cellcore.protocol.events import Compute, Notice
from cellcore.protocol.messages import Message, X2Update
from cellcore.protocol.scheduling import SubframeGrants
from cellcore.protocol.traffic import TrafficReport
from relay_node import dialogue
from relay_node.x2_inbox import Wanted


@dataclass(slots=True)
class AskUes:
    """Resumed with the answers by UE id. UEs that were lost meanwhile are missing."""

    questions: dialogue.Questions
    content: Callable[[int, Message, Message], object] = dialogue.content


@dataclass(slots=True)
class AwaitX2:
    wanted: Wanted


@dataclass(slots=True)
class Acknowledge:
    ue_ids: list[int]


@dataclass(slots=True)
class Conclude:
    """Report the rounds to the eNB."""


@dataclass(slots=True)
class AwaitQueues:
    """Until the queues of the UEs that were handed over have arrived."""


@dataclass(slots=True)
class AwaitAir:
    """Resumed with the eNB's next message of this kind that passes the check."""

    kind: type[Message]
    check: Callable[[Any], object]


Wait = AskUes | AwaitX2 | AwaitQueues | AwaitAir | Compute
Step = Wait | Acknowledge | Conclude | X2Update | TrafficReport | SubframeGrants | Notice
