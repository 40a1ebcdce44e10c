"""The verbs' options. `resolving` checks them, and fills in their defaults."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from xret.core.bases import Conditional

Names = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Options:
    """None means "not given", which lets a contradiction be told from a default."""

    robust: bool = False
    sources: Names | None = None
    targets: Names | None = None
    groups: Mapping[Hashable, Names] | None = None
    components: Hashable | None = None
    dim: Hashable | None = None
    over: Names | None = None
    where: Any = None
    window: int | None = None
    stride: int | None = None
    taper: str | None = None
    lags: Sequence[int] | None = None
    dt: float | None = None
    per: str | None = None
    method: str | None = None
    model: Any = None
    drift: int | str | Sequence[str] | None = None
    diffusion: int | str | Sequence[str] | None = None
    conditional: Conditional | None = None
    memory: int | str | None = None
    debias: bool | None = None
    trim: float = 0
    select: str | None = None
    scheme: str | None = None
    errors: bool = True
    at: Any = None
    density: str | None = None
    bins: Any = None
    bounds: Any = None
