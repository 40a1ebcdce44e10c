"""Exact transfers of the potential model, independent of the library's estimators.

The density (eq. 53) is a function of V, so its derivatives are known in closed form, and the
trapezoid rule on a stretched grid converges exponentially, heavy tails included.
"""

import numpy as np

from xret.core.terms import Array

_POINTS = 81


def exact_transfers(alpha_nl: float, alpha_l: float, alpha_m: float) -> Array:
    """Eqs. 22b and 22c for b = 1, on (drift or noise, source, target)."""
    stretched = np.linspace(-1, 1, _POINTS) * (7.0 if alpha_m and not alpha_nl else 4.0)
    x = np.meshgrid(*[0.5 * np.sinh(stretched)] * 3, indexing="ij", sparse=True)
    volume = np.meshgrid(*[np.cosh(stretched)] * 3, indexing="ij", sparse=True)
    # Each variable's partners in the quartic coupling.
    partners = [x[1] ** 2, x[0] ** 2 + x[2] ** 2, x[1] ** 2]
    v = sum((x[i] - alpha_l * x[(i + 1) % 3]) ** 2 for i in range(3))
    v = (v + alpha_nl * x[1] ** 2 * partners[1]) / 2
    g = 1 + alpha_m * v
    mass = g ** -(1 + 2 / alpha_m) if alpha_m else np.exp(-2 * v)
    mass = mass * volume[0] * volume[1] * volume[2] + 1e-300
    mass /= mass.sum()

    transfers = np.full((2, 3, 3), np.nan)
    for i in range(3):
        stiffness = alpha_nl * partners[i] + 1 + alpha_l**2
        drift = alpha_l * (x[i - 1] + x[i - 2]) - stiffness * x[i]
        # ρ′/ρ and ρ″/ρ along x_i.
        first = (2 + alpha_m) * drift / g
        second = first**2 + (2 + alpha_m) * (alpha_m * drift**2 / g - stiffness) / g
        for j in {0, 1, 2} - {i}:
            transfers[:, j, i] = _link(mass, first, second, drift, g, j, 3 - i - j)
    return transfers


def _link(
    mass: Array, first: Array, second: Array, drift: Array, g: Array, j: int, k: int
) -> tuple[float, float]:
    pair = [(mass * ratio).sum(axis=k, keepdims=True) for ratio in (1, first, second)]
    own = [part.sum(axis=j, keepdims=True) for part in pair]
    conditional = pair[0] / own[0]
    slope = (pair[1] - conditional * own[1]) / own[0]
    bend = (pair[2] - 2 * slope * own[1] - conditional * own[2]) / own[0]
    without_source = mass.sum(axis=j, keepdims=True)
    return (slope * without_source * drift).sum(), (bend * without_source * g).sum() / 2
