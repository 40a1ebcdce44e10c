"""Known equations."""

import math
import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xret.errors import XretError
from xret.models.equations import Equations
from xret.models.expression import Node
from xret.models.parser import about, parse

_TABLES = ("drift", "diffusivity", "params")
_MAX_FILE_BYTES = 1_000_000


class Model:
    """A system of Itô equations, dX = F(X) dt + √g(X) dW, with independent noises.

    Parameters
    ----------
    drift
        F for each variable that has an equation. Expressions take numbers, names, ``pi``,
        ``+ - * / **``, brackets and the functions ``exp log sqrt abs sin cos tan sinh cosh tanh
        asin acos atan asinh``. A name that is no identifier goes in backticks. The text is parsed,
        never run as Python.
    diffusivity
        g, the *square* of the noise amplitude. Zero where not given.
    params
        Numbers for names in the expressions. Every other name is a variable.

    Examples
    --------
    >>> import xret
    >>> model = xret.Model(
    ...     drift={"x": "-x + c*y", "y": "-y"}, diffusivity={"x": 1, "y": 1}, params={"c": 0.5}
    ... )
    >>> model.variables
    ('x', 'y')
    """

    def __init__(
        self,
        drift: Mapping[str, str | float],
        diffusivity: Mapping[str, str | float] | None = None,
        params: Mapping[str, float] | None = None,
    ):
        tables = (
            drift,
            {} if diffusivity is None else diffusivity,
            {} if params is None else params,
        )
        drift, diffusivity, params = map(_table, _TABLES, tables)
        _check_names(drift, diffusivity, params)
        self._params = {name: _real(f"params[{name!r}]", value) for name, value in params.items()}
        self._texts: dict[str, dict[str, str]] = {"drift": {}, "diffusivity": {}}
        names = tuple(drift)
        self._equations = Equations(
            {name: self._read("drift", name, drift[name], names) for name in drift},
            {
                name: self._read("diffusivity", name, diffusivity[name], names)
                for name in diffusivity
            },
        )

    def _read(self, part: str, name: str, given: Any, targets: tuple[str, ...]) -> Node:
        what = f"the {part} of {name!r}"
        text = given if isinstance(given, str) else repr(_real(what, given, "an expression or "))
        self._texts[part][name] = str(text)
        with about(what, text):
            node = parse(text, self._params, targets)
            if part == "diffusivity" and node.value < 0:
                raise XretError("it is negative, but it is the square of the noise amplitude")
        return node

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model from a file with the tables ``[drift]``, ``[diffusivity]``, ``[params]``.

        Examples
        --------
        >>> import pathlib, tempfile, xret
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "model.toml")
        ...     _ = path.write_text('[drift]\\nx = "-x + 0.5*y"\\n[diffusivity]\\nx = 1\\n')
        ...     xret.Model.from_toml(path)
        Model(drift={'x': '-x + 0.5*y'}, diffusivity={'x': '1.0'})
        """
        tables = _read_toml(Path(path))
        unknown = [key for key in tables if key not in _TABLES]
        if unknown or "drift" not in tables:
            found = f"holds {unknown[0]!r}" if unknown else "has no [drift]"
            raise XretError(
                f"{path} {found}. A model file has the table [drift], with lines such as "
                'x = "-x + y", and may have [diffusivity] and [params].'
            )
        try:
            return cls(**tables)
        except XretError as error:
            raise XretError(f"{path}: {error}") from None

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that have an equation, then those that only appear in one."""
        return self._equations.variables

    def simulate(
        self,
        n: int,
        dt: float,
        members: int | None = None,
        seed: int | None = None,
        spinup: int | None = None,
        substeps: int = 1,
        initial: Mapping[str, ArrayLike] | None = None,
    ) -> xr.Dataset:
        """Integrate the equations by the predictor-corrector of Pires et al. (2024, B.6-B.8).

        Parameters
        ----------
        n, dt
            The number of states to return, and the time between them.
        members
            The number of independent runs, along a dimension ``member``.
        seed
            The same seed and options give the same run.
        spinup
            Steps of `dt` to discard first: 1000 by default, or none when `initial` is given.
        substeps
            Steps of the scheme within each `dt`. Its error falls as 1/substeps.
        initial
            The starting value of each variable: a number, or one for each member. By default
            they are drawn between 0 and 1.

        Raises
        ------
        XretError
            If a run blows up or meets a negative diffusivity.

        Examples
        --------
        >>> import xret
        >>> run = xret.models.lorenz63(b=1).simulate(500, dt=0.02, members=4, seed=0)
        >>> dict(run.sizes)
        {'member': 4, 'time': 500}
        """
        from xret.models.simulation import simulate  # it imports numba, which is slow to load

        run = simulate(self._equations, n, dt, members, seed, spinup, substeps, initial)
        run.attrs = {"model": repr(self), **run.attrs}
        return run

    def __repr__(self) -> str:
        tables = {**self._texts, "params": self._params}
        return f"Model({', '.join(f'{key}={table!r}' for key, table in tables.items() if table)})"


def equations_of(model: Model) -> Equations:
    """The parsed equations, for the rest of xret. They are no part of the public interface."""
    return model._equations


def declare_density(model: Model, logarithm: str) -> None:
    """Give a ready-made model its stationary density, written in its variables and parameters."""
    model._equations = replace(model._equations, log_density=parse(logarithm, model._params))


def _table(title: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise XretError(f"{title} must be a dict keyed by name, not {type(given).__name__}.")
    for name, value in given.items():
        if not isinstance(name, str) or not name or "`" in name:
            raise XretError(f"The names in {title} must be text without backticks, not {name!r}.")
        if isinstance(value, Mapping):
            raise XretError(
                f"{title}[{name!r}] is a table. In TOML, put a name that has a dot in quotes."
            )
    return {str(name): value for name, value in given.items()}


def _check_names(
    drift: Mapping[str, Any], diffusivity: Mapping[str, Any], params: Mapping[str, Any]
) -> None:
    if not drift:
        raise XretError("A model needs at least one equation, such as drift={'x': '-x'}.")
    for name in diffusivity:
        if name not in drift:
            raise XretError(f"{name!r} has a diffusivity but no drift. Give it one, if only '0'.")
    for name in params:
        if name in drift:
            raise XretError(f"{name!r} is both a variable and a parameter. Rename one of them.")


def _real(what: str, value: Any, alternative: str = "") -> float:
    with suppress(OverflowError):  # an integer too large for a float
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise XretError(f"Expected {alternative}a finite number for {what}, not {value!r}.")


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise XretError(f"Cannot read the model file {path}: {error.strerror}.") from None
    if len(content) > _MAX_FILE_BYTES:
        raise XretError(f"{path} is over 1 MB, too large for a model file. Is it the right file?")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise XretError(
            f'{path} is not valid TOML: {error}. Expressions need quotes, as in x = "-x + y".'
        ) from None
