"""Pictures of results. ``result.ret.plot`` is a `Plotter`."""

from xret.plot._canvas import figure_of
from xret.plot._plotter import Plotter

__all__ = ["Plotter", "figure_of"]
