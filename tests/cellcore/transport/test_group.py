"""`ue-agent --id 1-8,12`, and the line that counts nodes as they attach."""

import re
import signal

import pytest
from cells import ENDLESS, ByHand, until, whole
from processes import free_address

from cellcore.config.errors import InputError
from ue_agent.command import parse_ids


@pytest.mark.parametrize(
    ("text", "ids"),
    [("7", [7]), (" +07 ", [7]), ("1-3,12", [1, 2, 3, 12]), ("4, 2 – 4,", [2, 3, 4])],
)
def test_a_list_of_ids_is_read_as_people_type_it(text, ids):
    assert parse_ids(text) == ids


@pytest.mark.parametrize("text", ["", "0", "-1", "3-1", "1-", "1-2-3", "1.5", "all", "1-999999999"])
def test_a_bad_list_is_refused(text):
    with pytest.raises(InputError, match="such as 1-8,12"):
        parse_ids(text)


def test_each_id_is_a_process_and_they_stop_together(processes):
    cell = ByHand(processes, **ENDLESS).start("enb", "x2bus", "relay-1", "relay-2")
    group = processes.start("ue-agent", "--id", "1-2,4", "--enb", cell.address)
    enb = cell.nodes["enb"]
    enb.says("6 of 7 nodes attached; waiting for ue-3 to attach")
    cell.start("ue-3").out.next_epoch(whole)
    pids = {node["pid"] for node in cell.out.nodes().values()}
    assert len(pids) == 8 and group.pid not in pids

    # Nodes are counted, and only those that kept the cell waiting are named.
    counting = [line for line in enb.stderr.splitlines() if "attach" in line]
    assert counting[-1] == "enb: 7 of 7 nodes attached"
    assert all(re.match(r"enb: \d of 7 nodes attached; waiting for ", x) for x in counting[:-1])

    cell.out.signal("ue-4", signal.SIGKILL)
    group.says("ue-agent: warning: ue-4 was killed by SIGKILL")
    cell.out.next_epoch(lambda result: [ue["present"] for ue in result["ues"]] == [1, 1, 1, 0])
    group.signal(signal.SIGTERM)
    group.ends(1)
    cell.out.next_epoch(lambda result: [ue["present"] for ue in result["ues"]] == [0, 0, 1, 0])
    enb.signal(signal.SIGTERM)
    cell.ends(0)


def test_no_ue_outlives_the_command_that_started_it(processes):
    group = processes.start("ue-agent", "--id", "1-3", "--enb", free_address())
    until(lambda: len(processes.alive()) == 4, "three children")
    group.signal(signal.SIGKILL)
    group.ends(-signal.SIGKILL)
    until(lambda: not processes.alive(), "the UEs to end")


def test_a_bad_option_is_named_once(processes):
    group = processes.start("ue-agent", "--id", "1-3", "--key", "absent.key").ends(2)
    assert group.stderr == "ue-agent: error: absent.key: No such file or directory\n"
