"""Pictures of results. ``result.ret.plot`` is a `Plotter`."""

from xret.plot.canvas import figure_of
from xret.plot.plotter import Plotter

__all__ = ["Plotter", "figure_of"]
