"""The queues that a relay keeps from epoch to epoch, and their way over X2 on a handover."""

from collections import defaultdict
from collections.abc import Container, Mapping

from cellcore.config.rules import relay_name
from cellcore.protocol.fields import UeContext
from cellcore.protocol.member import Member
from cellcore.protocol.packets import from_list, sizes
from cellcore.protocol.retry import FIRST_TIMEOUT_S
from cellcore.protocol.scheduling import PacketList
from cellcore.protocol.traffic import X2Fetch, X2Queue
from cellcore.traffic.queue import Backlog, Checkpoints


class Queues:
    """The new relay asks, so the old one has nothing to remember but its checkpoints."""

    def __init__(self, node: Member, relay_id: int) -> None:
        self.checkpoints: defaultdict[int, Checkpoints] = defaultdict(Checkpoints)  # by UE id
        self.found: dict[int, Backlog] = {}  # for this epoch
        self._node, self._relay_id = node, relay_id
        self._wanted: dict[int, UeContext] = {}
        self._epoch, self._packet_bits = 0, 0
        self._wait_s = FIRST_TIMEOUT_S

    @property
    def complete(self) -> bool:
        return not self._wanted

    def gather(self, epoch: int, accounts: Mapping[int, UeContext], packet_bits: int) -> None:
        self._epoch, self._packet_bits, self._wait_s = epoch, packet_bits, FIRST_TIMEOUT_S
        self.found = {ue: self._own(ue, account) for ue, account in accounts.items()}
        elsewhere = [ue for ue, a in accounts.items() if a.holder not in (None, self._relay_id)]
        self._wanted = {ue: accounts[ue] for ue in elsewhere}
        self._fetch()

    def give_up_on(self, relays: Container[int]) -> None:
        self._wanted = {ue: a for ue, a in self._wanted.items() if a.holder not in relays}

    def forget(self) -> None:
        self._wanted = {}

    def hear(self, message: X2Fetch | X2Queue) -> None:
        if isinstance(message, X2Fetch):
            if message.account.holder == self._relay_id:
                packets, sent_bits = self._own(message.ue, message.account)
                born_ms, bits = [ms for ms, _ in packets], sizes(packets, self._packet_bits)
                queue = X2Queue(message.ue, born_ms, sent_bits, bits)
                self._node.send("x2", b"", queue, epoch=message.epoch)
        elif message.epoch == self._epoch and (account := self._wanted.get(message.ue)):
            bits = message.bits or [self._packet_bits] * len(message.born_ms)
            if message.sender == relay_name(account.holder or 0):
                del self._wanted[message.ue]
                if sum(bits) == account.relay_bits and len(bits) == len(message.born_ms):
                    listed = PacketList(message.born_ms, bits, message.head_sent_bits)
                    self.found[message.ue] = from_list(listed)

    def _own(self, ue: int, account: UeContext) -> Backlog:
        if account.holder != self._relay_id:
            return Backlog()
        return self.checkpoints[ue].find(account.held_ms, account.relay_bits)

    def _fetch(self) -> None:
        node = self._node
        for ue, account in self._wanted.items():
            node.send("x2", b"", X2Fetch(ue, account), epoch=self._epoch)
        if self._wanted:
            node.set_timer(self._fetch, node.now + min(self._wait_s, node.network.longest_retry_s))
            self._wait_s = min(2 * self._wait_s, node.network.longest_retry_s)
