import pytest
from cells import SMALL, cell_of

from cellcore.protocol.codec import decode, pack
from cellcore.protocol.events import Arrival, Output
from relaycell.running.in_process import InProcessNetwork, run_in_process


class Decoding(InProcessNetwork):
    """Hands over the frames alone, as sockets do."""

    def carry(self, sender, receiver, arrival):
        # Also in its types: a whole number in a float's place would have fewer bytes.
        assert pack(decode(arrival.frame)) == arrival.frame
        assert arrival.message is None or arrival.message == decode(arrival.frame)
        super().carry(sender, receiver, Arrival(arrival.port, arrival.link, arrival.frame))


@pytest.mark.parametrize("allocator", ["stable-matching", "dual", "coordinated", "joint"])
@pytest.mark.parametrize(
    "settings",
    [{"epochs": 2, "loss": 0.1}, {"duration_s": 0.6, "speed_kmh": 400, "traffic": "saturated"}],
    ids=str,
)
def test_handing_messages_over_gives_what_decoding_them_does(allocator, settings):
    cell = cell_of(**SMALL, **settings, allocator=allocator, max_rounds=5)
    handed, decoded = (
        [said.value for _, said in run_in_process(cell, board=board) if isinstance(said, Output)]
        for board in (InProcessNetwork(), Decoding())
    )
    assert len(handed) > 2 and handed == decoded
