"""The folder of a made-up timed run, whose every figure can be worked out in the head.

In each epoch of 100 ms, with packets of 1,600 bits:

    UE     offered  carried  dropped  delay
    1 CUE  8        8        0        10 ms   goes east at 10 m/s, and is handed over in epoch 3
    2 D2D  16       8        7        100 ms  so its queue grows by one
    3 CUE  8        0        8
    4 D2D  0        0        0                is outside its track

Each epoch decides after 70 ms, but for the last, which is cut short.
"""

import json

from cells import SMALL, cell_of, results_of

from cellcore.traffic.delays import bin_of
from relaycell.results.folder import open_folder

PACKETS = [(8, 8, 0, 10.0), (16, 8, 7, 100.0), (8, 0, 8, None), (0, 0, 0, None)]
LONG_NAME = "Weather station on the roof of the library's north wing, second mast"


def worked_epochs(count):
    cell = cell_of(**SMALL)
    (plan,) = results_of(cell)
    for number in range(1, count + 1):
        ues, flows = [], []
        for ue, (*packets, delay_ms) in zip(plan["ues"], PACKETS, strict=True):
            keys, moves = ("offered_bits", "carried_bits", "dropped_bits"), ue["id"] == 1
            bits = {key: 1600 * each for key, each in zip(keys, packets, strict=True)}
            x_m, y_m = cell.channel.tx_xy_m[ue["id"] - 1]
            handovers = int(moves and number >= 3)
            ues.append(
                ue
                | bits
                | {"queued_bits": 1600 * number * (ue["id"] == 2), "present": ue["id"] != 4}
                | {"x_m": x_m + moves * (number - 1), "y_m": y_m, "relay": ue["relay"] + handovers}
            )
            if ue["id"] == 4:
                del ues[-1]["x_m"], ues[-1]["y_m"]
            if delay_ms:
                ues[-1] |= {"delay_bins": [bin_of(delay_ms)], "delay_counts": [8]}
                ues[-1] |= {"delay_sum_ms": 8 * delay_ms}
            flows.append(
                {key: number * each for key, each in bits.items()}
                | {"id": ue["id"], "handovers": handovers}
                | {"delay_mean_ms": delay_ms, "delay_p95_ms": delay_ms}
            )
        yield plan | {
            "epoch": number,
            "converged": number < count,
            "ues": ues,
            "flows": flows,
            "events": [],
            "start_ms": 100 * number - 100,
            "decided_ms": 100 * number - 30 if number < count else None,
            "end_ms": 100 * number,
            "above_limit_share": {"hop 1 interference": 0.5 * (number == 1)},
        }


def named_and_lost(epoch):
    """A change: UE 3 has a name of its user's, and is lost for a moment in epoch 5."""
    epoch["ues"][2]["name"] = LONG_NAME
    lost = {"node": "ue-3", "event": "lost", "detail": "silent"}
    return epoch | {"events": [lost] * (epoch["epoch"] == 5)}


def worked_run(path, count=10, change=lambda epoch: epoch, duration_s=None):
    folder = open_folder(path, cell_of(**SMALL, duration_s=duration_s or count / 10))
    with (path / "epochs.jsonl").open("w") as file:
        file.writelines(json.dumps(change(epoch)) + "\n" for epoch in worked_epochs(count))
    folder.finish()
    return path
