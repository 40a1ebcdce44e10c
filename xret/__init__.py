"""Liang-Kleeman information transfer for nonlinear, noisy systems.

Importing xret adds the ``.ret`` accessor to xarray's Dataset and DataArray.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xret import accessor as _accessor  # noqa: F401  (registers .ret)
from xret.core.bases import Fourier, Spline
from xret.errors import XretError, XretWarning
from xret.version import __version__

if TYPE_CHECKING:
    from xret import models, plot, tutorial, validation
    from xret.io import merge, open_dataset
    from xret.io.inspection import inspect
    from xret.models import Model

__all__ = [
    "Fourier",
    "Model",
    "Spline",
    "XretError",
    "XretWarning",
    "__version__",
    "inspect",
    "merge",
    "models",
    "open_dataset",
    "plot",
    "tutorial",
    "validation",
]

# Loaded on first use, so that importing xret costs next to nothing.
_HOMES = {
    "Model": "xret.models",
    "inspect": "xret.io.inspection",
    "merge": "xret.io",
    "open_dataset": "xret.io",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in ("models", "plot", "tutorial", "validation"):
        return import_module(f"xret.{name}")
    raise AttributeError(f"module 'xret' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
