"""Replace the regression's sizes by those of the continuous model, on regular steps.

One linear model serves all the links. Where the regression finds that a link is curved, its
nonlinear terms join the model as one more variable, whose coefficient then says how large they are
at an instant.
"""

from collections.abc import Mapping
from itertools import starmap

import numpy as np

from xret.core.continuous.sizes import Additions, Sizes, outputs_of
from xret.core.continuous.step_fit import fit_pieces
from xret.core.continuous.tables import DEPTHS, SPANS, Histories
from xret.core.engine import BLOCKS
from xret.core.engine.batch import Batch
from xret.core.flags import FATAL, Flag
from xret.core.plan import Plan
from xret.core.system import Values
from xret.core.terms import Array

#: A link's nonlinear terms count from the first of these p-values, and in full from the second.
#: A sharp choice would make neighbouring cells differ.
_CURVED = (0.01, 0.002)
#: The numbers in the tables that are held at once.
_VALUES_AT_ONCE = 2**19


def correct(plan: Plan, batch: Batch, values: Mapping[str, Array]) -> dict[str, Array]:
    """The engine's `values` for a batch, with the model's sizes and flags in place of its own."""
    results = {name: np.array(each) for name, each in values.items()}
    flag = results["flag"].astype(int)
    sound = np.flatnonzero((flag & FATAL == 0).any(axis=0))
    at_once = max(_VALUES_AT_ONCE // (len(DEPTHS) * (len(SPANS) * len(plan.state)) ** 2), 1)
    for start in range(0, len(sound), at_once):
        part = sound[start : start + at_once]
        given = {name: np.moveaxis(each[..., part], -1, 0) for name, each in values.items()}
        with np.errstate(all="ignore"):  # A cell that fails gets a flag, not a warning.
            sizes, raised = _sizes(plan, batch.take(part), given)
        for name, each in outputs_of(sizes, plan, plan.dt).items():
            results[name][..., part] = each
        # A failure shows only its first cause.
        earlier, raised = flag[:, part], raised[:, plan.targets].T
        later = np.where(raised & FATAL, raised, earlier | raised)
        flag[:, part] = np.where(earlier & FATAL, earlier, later)
    results["transfer_drift"] = results["transfer"] - results["transfer_noise"]
    return results | {"flag": flag}


def _sizes(plan: Plan, batch: Batch, given: Mapping[str, Array]) -> tuple[Sizes, Array]:
    """The sizes of all the links, and the flag (estimate, target) that they add."""
    n, is_mean = len(plan.state), np.array(plan.observed) == "means"
    histories = Histories(batch, given["centre"], given["scale"], plan.taper)
    additions = Additions(*(np.nan_to_num(given[f"added_{name}"]) for name in Additions._fields))
    pieces = (piece for _, *piece in histories.pieces(np.arange(len(batch))))
    sizes, flag = fit_pieces(pieces, is_mean, additions, np.eye(n))
    weights = _weights_of_curves(plan, given) * (flag & FATAL == 0)[..., None]
    for kind in (True, False):  # A curve is a mean if its source is.
        which, target, source = link = np.nonzero((weights > 0) & (is_mean == kind))
        if not len(which):
            continue
        curved, raised = _with_curves(plan, histories, given, additions, link)
        every = np.arange(len(which))
        for linear, each in zip(sizes, curved, strict=True):
            change = each[:, every, target, source] - linear[:, which, target, source]
            linear[:, which, target, source] += weights[link] * change
        failed = raised[every, target] & FATAL > 0
        flag[which[failed], target[failed]] = Flag.NO_CONVERGENCE
    return sizes, flag


def _weights_of_curves(plan: Plan, given: Mapping[str, Array]) -> Array:
    """(estimate, target, source): from 0 for a link that is taken as linear, to 1."""
    from scipy.special import fdtrc

    n_terms = sum(0 in term.variables and not term.is_linear for term in plan.drift)
    if not n_terms:
        return np.zeros(given["added_noise"].shape)
    pvalue = fdtrc(n_terms, BLOCKS - 1, given["curvature"] / n_terms)
    return np.nan_to_num(np.log(pvalue / _CURVED[0]) / np.log(_CURVED[1] / _CURVED[0])).clip(0, 1)


def _with_curves(
    plan: Plan,
    histories: Histories,
    given: Mapping[str, Array],
    additions: Additions,
    link: tuple[Array, ...],
) -> tuple[Sizes, Array]:
    """A fit for each `link` (estimate, target, source), with its nonlinear terms as a variable."""
    (which, target, source), n, theta = link, len(plan.state), given["curve"][link]

    def piece(part: slice, values: Array, weights: Array) -> tuple[Array, Array]:
        used, state = np.flatnonzero(theta[part].any(axis=0)), np.moveaxis(values, 1, -1)
        terms = Values(state, state).terms([plan.drift[k] for k in used])
        curve = np.vecdot(terms, theta[part, None, None, used])
        return np.hstack([values, curve[:, None]]), weights

    own = {name: np.asarray(each)[which] for name, each in additions._asdict().items()}
    for name in ("slope", "slope_error"):
        own[name] = np.pad(own[name], [(0, 0), (0, 1), (0, 1)])
        own[name][np.arange(len(which)), target, n] = given[f"curve_{name}"][link]
    # The curve is variable n, and what it carries is credited to its source.
    owners = np.eye(n)[np.c_[np.tile(range(n), (len(which), 1)), source]]
    is_mean = np.array([*plan.observed, plan.observed[source[0]]]) == "means"
    return fit_pieces(starmap(piece, histories.pieces(which)), is_mean, Additions(**own), owners)
