"""Looks host names up beside the node's work.

ZeroMQ would do it on its one I/O thread, where a slow answer for one peer holds up the messages
to all. So it is only ever given numbers.
"""

import ipaddress
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from cellcore.config.errors import InputError
from cellcore.host.addresses import numeric

AGAIN_S = 0.2  # between two lookups of one name
_MOST_NAMES = 1024


def is_name(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return not host.startswith("[")
    return False


class Lookups:
    """One thread for each name that is being looked up. `ring` wakes the node for an answer."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self.answers: deque[tuple[str, str | None]] = deque()
        self._ring = ring
        self._known: dict[str, str] = {}
        self._asked_at: dict[str, float] = {}
        self._under_way: set[str] = set()

    def ask(self, name: str) -> str | None:
        """Look the name up afresh, and return its last known address for the meantime."""
        if name not in self._under_way:
            if len(self._asked_at) >= _MOST_NAMES:
                self._asked_at.clear()
                self._known.clear()
            now = time.monotonic()
            self._asked_at[name] = at = max(now, self._asked_at.get(name, -AGAIN_S) + AGAIN_S)
            self._under_way.add(name)
            threading.Thread(target=self._look_up, args=[name, at - now], daemon=True).start()
        return self._known.get(name)

    def take(self) -> Iterator[tuple[str, str | None]]:
        """Each name that has been answered, with its address if it has one."""
        while self.answers:
            name, address = self.answers.popleft()
            self._under_way.discard(name)
            if address is not None:
                self._known[name] = address
            yield name, address

    def _look_up(self, name: str, after_s: float) -> None:
        time.sleep(after_s)
        try:
            self.answers.append((name, numeric(name)))
        except InputError:
            self.answers.append((name, None))
        self._ring()
