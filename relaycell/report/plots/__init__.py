"""Every plot, by the name that `Result.plot` takes. Each draws one run on one Axes."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes

from relaycell.report.plots import carried, cell_map, grid, over_time, rates, usage
from relaycell.report.plots.style import FULL, HALF, Paper
from relaycell.results.run import Run


class Plot(NamedTuple):
    draw: Callable[[Axes, Run], None]
    paper: Callable[[Run], Paper]


PLOTS = {
    "map": Plot(cell_map.draw, cell_map.paper),
    "grid": Plot(grid.draw, grid.paper),
    "rounds": Plot(over_time.draw_rounds, lambda run: Paper(HALF, 2.9, left=0.9)),
    "rates": Plot(rates.draw, rates.paper),
    "limits": Plot(usage.draw_limits, usage.limits_paper),
    "messages": Plot(usage.draw_messages, usage.traffic_paper),
    "bytes": Plot(usage.draw_bytes, usage.traffic_paper),
    "epochs": Plot(over_time.draw_epochs, lambda run: Paper(FULL, 2.6, left=0.9)),
    "timeline": Plot(over_time.draw_timeline, over_time.timeline_paper),
    "carried": Plot(carried.draw_carried, lambda run: Paper(FULL, 3.0, left=0.9)),
    "delays": Plot(carried.draw_delays, carried.delays_paper),
    "flows": Plot(carried.draw_flows, rates.paper),
}
