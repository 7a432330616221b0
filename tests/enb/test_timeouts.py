import pytest
from cells import cell_of

from cellcore.protocol.events import Started
from cellcore.protocol.messages import Probe, Receipt
from cellcore.protocol.retry import Request, Requests
from enb.machine import Enb
from relaycell.running.in_process import InProcessNetwork


def retries_until_answered(requests, start_s, round_trip_s):
    request = Request("peer", "enb", b"", Probe(), 0, 0, 1)
    again_at = requests.open(request, start_s, 10.0)
    while again_at < start_s + round_trip_s:
        _, again_at = requests.overdue(again_at, 10.0)
    requests.close(request, Receipt(sender="peer", ref=1), start_s + round_trip_s)
    return request.attempt, request.wait_s


def test_a_timeout_follows_the_round_trip_down_and_up():
    requests = Requests()
    quick = [retries_until_answered(requests, t, 0.001) for t in range(20)]
    assert quick[-1] == (0, pytest.approx(0.021))
    slow = [retries_until_answered(requests, t, 0.5)[0] for t in range(20, 30)]
    assert slow == [4] + [0] * 9


@pytest.mark.parametrize(("cues", "silence_s"), [(5, 3.0), (329, 25.0)])
def test_heartbeats_slow_down_in_a_large_cell(cues, silence_s):
    enb = Enb(cell_of(cues_per_relay=cues), InProcessNetwork().identity())
    enb.handle(Started(), 0.0)
    assert enb.network.silence_s == silence_s
