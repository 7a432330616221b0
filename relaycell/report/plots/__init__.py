"""Every plot, by the name that `Result.plot` takes. Each draws one run on one Axes."""

from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes

from relaycell.report.plots import cell_map, grid, over_time, rates, usage
from relaycell.report.run import Run


class Plot(NamedTuple):
    draw: Callable[[Axes, Run], None]
    inches: Callable[[Run], tuple[float, float]]


PLOTS = {
    "map": Plot(cell_map.draw, cell_map.inches),
    "grid": Plot(grid.draw, grid.inches),
    "rounds": Plot(over_time.draw_rounds, lambda run: (5.4, 3.1)),
    "rates": Plot(rates.draw, lambda run: (11, 3.7)),
    "limits": Plot(usage.draw_limits, lambda run: (5.4, 3.1)),
    "messages": Plot(usage.draw_messages, lambda run: (5.4, 2.9)),
    "bytes": Plot(usage.draw_bytes, lambda run: (5.4, 2.9)),
    "epochs": Plot(over_time.draw_epochs, lambda run: (11, 2.9)),
    "timeline": Plot(over_time.draw_timeline, over_time.timeline_inches),
}
