"""Known equations: write them down, integrate them, and hand them to the verbs as ``model=``."""

from xret.models.model import Model
from xret.models.systems import lorenz63, potential

__all__ = ["Model", "lorenz63", "potential"]
