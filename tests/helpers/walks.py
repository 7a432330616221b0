"""One pair beside its relay, whose receiver walks away and comes back."""

from relaycell.inputs.loading import load_cell

PLAIN = {f"{law}_shadowing_db": 0 for law in ("access", "backhaul", "direct")}
CELL = PLAIN | {"relay_positions_m": [[100, 0]], "rbs": 2, "fading": "none", "allocator": "greedy"}
CELL |= {"d2d_mode": "best", "discovery_ms": 0}
UES = "name,x_m,y_m,rx_x_m,rx_y_m\npair,100,30,100,50\n"


def write_walk(folder, seconds, times=1, far_m=250):
    """Out and back in so many seconds. Returns the files of the UEs and of the track."""
    steps = [(step * seconds / 2, far_m if step % 2 else 50) for step in range(2 * times + 1)]
    rows = "".join(f"{time_s},pair.rx,100,{y_m}\n" for time_s, y_m in steps)
    (folder / "ues.csv").write_text(UES)
    (folder / "walk.csv").write_text("time_s,name,x_m,y_m\n" + rows)
    return folder / "ues.csv", folder / "walk.csv"


def walking_cell(folder, seconds=4, times=1, **settings):
    return load_cell(None, None, *write_walk(folder, seconds, times), settings=CELL | settings)
