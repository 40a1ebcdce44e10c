"""The two systems of Pires, Docquier and Vannitsem, Physica D 458 (2024) 133988."""

from xret.errors import XretError
from xret.models.model import Model, declare_density

_VARIABLES = ("x1", "x2", "x3")

# Eq. 51b.
_POTENTIAL = (
    "(alpha_nl*x2**2*(x1**2 + x3**2) + (x1 - alpha_l*x2)**2 + (x2 - alpha_l*x3)**2"
    " + (x3 - alpha_l*x1)**2)/2"
)


def lorenz63(b: float = 0, alpha_m: float = 0) -> Model:
    """The Lorenz system in standardized variables ``x1``, ``x2``, ``x3`` (eq. 71).

    It has σ = 10, R = 27 and β = 8/3, and every variable has the diffusivity
    b² + alpha_m·exp(−x1²).

    Examples
    --------
    >>> import xret
    >>> run = xret.models.lorenz63().simulate(20_000, dt=0.02, seed=0)
    >>> round(float(run.x3.std()), 1)
    1.0
    """
    params = {"sigma": 10, "R": 27, "beta": 8 / 3, "mu3": 22.61, "s1": 7.74, "s2": 8.76, "s3": 8.35}
    model = Model(
        drift={
            "x1": "sigma*s2/s1*x2 - sigma*x1",
            "x2": "s1/s2*(R - mu3)*x1 - s1*s3/s2*x1*x3 - x2",
            "x3": "s1*s2/s3*x1*x2 - beta*x3 - beta*mu3/s3",
        },
        diffusivity=dict.fromkeys(_VARIABLES, "b**2 + alpha_m*exp(-x1**2)"),
        params={**params, "b": b, "alpha_m": alpha_m},
    )
    _require_not_negative(alpha_m=alpha_m)
    return model


def potential(alpha_nl: float = 0, alpha_l: float = 0, alpha_m: float = 0, b: float = 1) -> Model:
    """Noisy descent of a potential V in ``x1``, ``x2``, ``x3`` (eqs. 51, 52).

    `alpha_nl` weights the quartic coupling and `alpha_l` the linear one. Every variable has the
    diffusivity b² + alpha_m·V. The model carries its stationary density (eq. 53), for
    ``method="an", density="exact"``.

    Examples
    --------
    >>> import xret
    >>> xret.models.potential(alpha_nl=1).variables
    ('x1', 'x2', 'x3')
    """
    params = {"alpha_nl": alpha_nl, "alpha_l": alpha_l, "alpha_m": alpha_m, "b": b}
    model = Model(
        drift={
            "x1": "-x1*(alpha_nl*x2**2 + 1 + alpha_l**2) + alpha_l*(x2 + x3)",
            "x2": "-x2*(alpha_nl*(x1**2 + x3**2) + 1 + alpha_l**2) + alpha_l*(x1 + x3)",
            "x3": "-x3*(alpha_nl*x2**2 + 1 + alpha_l**2) + alpha_l*(x1 + x2)",
        },
        diffusivity=dict.fromkeys(_VARIABLES, f"b**2 + alpha_m*{_POTENTIAL}"),
        params=params,
    )
    _require_not_negative(alpha_nl=alpha_nl, alpha_m=alpha_m)
    # Otherwise there is no stationary state with a variance: it collapses, wanders or has tails
    # too heavy for the integrals to converge.
    if b != 0 and (alpha_nl > 0 or alpha_l != 1) and alpha_m < 4 / 3:
        heavy_tailed = f"-(1 + 2/alpha_m)*log(1 + alpha_m/b**2*{_POTENTIAL})"
        declare_density(model, heavy_tailed if alpha_m else f"-2/b**2*{_POTENTIAL}")
    return model


def _require_not_negative(**weights: float) -> None:
    for name, weight in weights.items():
        if weight < 0:
            raise XretError(f"{name} must be zero or more, not {weight}.")
