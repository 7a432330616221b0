"""Looks host names up beside the node's work.

ZeroMQ would do it on its one I/O thread, where a slow answer for one peer holds up the messages
to all. So it is only ever given numbers.
"""

import ipaddress
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from cellcore.config.errors import InputError
from cellcore.host.addresses import numeric

AGAIN_S = 0.2  # between two lookups of one name
OVERDUE_S = 0.5  # a resolver can take seconds to give up on a name that is back meanwhile
_MOST_NAMES = 1024


def is_name(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return not host.startswith("[")
    return False


class Lookups:
    """Lookups of host names, a thread for each. `ring` wakes the node for an answer."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self.answers: deque[tuple[str, float, str | None]] = deque()
        self._ring = ring
        self._known: dict[str, str] = {}
        self._asked_at: dict[str, float] = {}
        self._under_way: dict[str, float] = {}  # when the latest lookup of a name began
        self._answered_at: dict[str, float] = {}  # and when the one that found its address did

    def ask(self, name: str) -> str | None:
        """Look the name up afresh, and return its last known address for the meantime."""
        now = time.monotonic()
        if self._under_way.get(name, -math.inf) + OVERDUE_S < now:
            if len(self._asked_at) >= _MOST_NAMES:
                for by_name in (self._asked_at, self._answered_at, self._known):
                    by_name.clear()
            at = max(now, self._asked_at.get(name, -AGAIN_S) + AGAIN_S)
            self._asked_at[name] = self._under_way[name] = at
            threading.Thread(target=self._look_up, args=[name, at], daemon=True).start()
        return self._known.get(name)

    def take(self) -> Iterator[tuple[str, str | None]]:
        """Each name that has been answered, with its address if it has one."""
        while self.answers:
            name, at, address = self.answers.popleft()
            if self._under_way.get(name) == at:
                del self._under_way[name]
            if at < self._answered_at.get(name, -math.inf):
                continue  # a later lookup has overtaken it
            if address is not None:
                self._known[name], self._answered_at[name] = address, at
            yield name, address

    def _look_up(self, name: str, at: float) -> None:
        time.sleep(max(at - time.monotonic(), 0))
        try:
            self.answers.append((name, at, numeric(name)))
        except InputError:
            self.answers.append((name, at, None))
        self._ring()
