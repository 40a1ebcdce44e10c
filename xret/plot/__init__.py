"""Pictures of results. ``result.ret.plot`` is a `Plotter`.

It picks one of the `kinds`, which draws the `content` of a result on a `layout`, with `earth` for
the places.
"""

from xret.plot.layout.canvas import figure_of
from xret.plot.plotter import Plotter

__all__ = ["Plotter", "figure_of"]
