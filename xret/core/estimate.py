"""The four verbs on one batch of cells: fit or take the equations, apply CSM, name the results."""

from dataclasses import replace

import numpy as np

from xret.core import budget, conditional
from xret.core.algebra import jackknife
from xret.core.diagnostics import negative_flag, sample_flag
from xret.core.fit import Equations, in_own_units, known_side
from xret.core.flags import FATAL, Flag
from xret.core.parts import Parts, Target, integrate
from xret.core.plan import Plan
from xret.core.samples import Samples
from xret.core.significance import p_values
from xret.core.steps import Steps
from xret.core.terms import Array

Outputs = dict[str, Array]


def estimate(steps: Steps, plan: Plan, careful: bool) -> tuple[Outputs, Array]:
    """`plan.outputs` but for `n_samples`, and the cells to do again with `careful` set."""
    if plan.select is not None and plan.errors:
        # Errors that took the chosen terms for granted would be too small, so they come from
        # the full basis.
        full, again = estimate(steps, replace(plan, select=None), careful)
        chosen, _ = estimate(steps, replace(plan, errors=False), careful)
        return full | chosen, again
    with np.errstate(all="ignore"):  # A cell that fails gets a flag, not a warning.
        samples = Samples(steps, plan)
        outputs, again = _run(samples, plan, careful)
        _blank_failures(outputs, samples, plan)
    return outputs, again & ~samples.constant.any(axis=0)


def _run(samples: Samples, plan: Plan, careful: bool) -> tuple[Outputs, Array]:
    again = np.zeros(samples.n_cells, dtype=bool)
    if plan.verb == "fit":
        return _coefficients(samples, plan), again
    points = None
    if plan.verb == "specific":
        points = [_points(samples, plan, k) for k in range(len(plan.targets))]
    outputs: Outputs = {}
    if plan.integrals is not None:
        parts = integrate(samples, plan, points)
        blocks = parts[0].synergy_drift.shape[-2] - 1
        weights = np.full((blocks, samples.n_cells), 1 - 1 / max(blocks, 1))
    else:
        parts, outputs, again = _csm(samples, plan, points, careful)
        weights = samples.replicate_weights
    outputs |= (_budget if plan.verb == "budget" else _transfers)(parts, plan, weights)
    outputs["flag"] = np.stack([each.flag for each in parts])
    if points is not None:
        _mask_extrapolation(outputs, samples, plan, points)
    return outputs, again


def _csm(
    samples: Samples, plan: Plan, points: list[Array] | None, careful: bool
) -> tuple[list[Parts], Outputs, Array]:
    if plan.equations is None:
        terms = [(plan.drift, plan.diffusion)] * len(plan.targets)
    else:
        sides = [
            (known_side(known.drift, scale), known_side(known.diffusivity, scale**2))
            for known, scale in zip(plan.equations, samples.scale[list(plan.targets)], strict=True)
        ]
        terms = [(drift.terms, noise.terms) for drift, noise in sides]
    bases = [conditional.build(samples, plan, target, careful) for target in plan.targets]
    targets = [
        Target(samples, plan, target, bases[k], terms[k], None if points is None else points[k])
        for k, target in enumerate(plan.targets)
    ]
    tests = {}
    if plan.fitted:
        fits = Equations(samples, plan)
        sides = list(zip(fits.drift.sides(), fits.noise.sides(), strict=True))
        if "pvalue" in plan.outputs:
            tests = p_values(fits.drift, fits.noise_to_test(), plan)
    pending = [target.parts(*pair) for target, pair in zip(targets, sides, strict=True)]
    parts = [each() for each in pending]
    if plan.fitted:
        for each, flag in zip(parts, fits.flag(), strict=True):
            each.flag = each.flag | flag
    outputs = {name: test() for name, test in tests.items()}
    if plan.conditional == "auto":
        outputs["conditional_degree"] = np.stack([t.means.degree for t in targets]).astype(float)
    return parts, outputs, np.any([target.means.imprecise for target in targets], axis=0)


def _points(samples: Samples, plan: Plan, k: int) -> Array:
    """(cell, point): where to evaluate the curves of the k-th target, in its own units."""
    if plan.at is not None:
        return np.tile(plan.at[k], (samples.n_cells, 1))
    return samples.quantiles(plan.targets[k], plan.quantiles)


def _mask_extrapolation(
    outputs: Outputs, samples: Samples, plan: Plan, points: list[Array]
) -> None:
    """A regression says nothing beyond the values that the target took."""
    outputs["state"] = state = np.stack([each.T for each in points])
    values = np.stack([samples.values(target) for target in plan.targets])[:, None]
    outside = (state < np.nanmin(values, axis=-1)) | (state > np.nanmax(values, axis=-1))
    outputs["flag"] |= (
        np.any(~np.isfinite(outputs["joint"]) & ~outside, axis=1) * Flag.UNDEFINED_TERM
    )
    for name, axes in plan.outputs.items():
        if "point" in axes and name != "state":
            np.copyto(outputs[name], np.nan, where=outside)


def _transfers(parts: list[Parts], plan: Plan, weights: Array) -> Outputs:
    drift = np.stack([each.single_drift[..., 0, :] for each in parts], axis=1)
    noise = np.stack([each.single_noise[..., 0, :] for each in parts], axis=1)
    synergy = np.stack([(p.synergy_drift[..., 0, :] + p.synergy_noise[..., 0, :]) for p in parts])
    transfer, sources = drift + noise, list(plan.sources)
    outputs = {
        "transfer": transfer[sources],
        "transfer_drift": drift[sources],
        "transfer_noise": noise[sources],
        "synergy": synergy,
    }
    if plan.errors:
        outputs["stderr"] = np.zeros_like(outputs["transfer"])
        for k, (target, each) in enumerate(zip(plan.targets, parts, strict=True)):
            rows = [row for row, source in enumerate(sources) if source != target]
            links = [sources[row] for row in rows]
            total = each.single_drift[links] + each.single_noise[links]
            outputs["stderr"][rows, k] = jackknife(total, weights)
    if plan.verb == "specific":
        outputs["joint"] = transfer.sum(axis=0) + synergy
    outputs = {name: values / plan.dt for name, values in outputs.items()}
    if plan.verb == "transfer":
        own = {name: np.stack([p.own[name][0] for p in parts]) for name in parts[0].own}
        activity = np.abs(own["self_drift"]) + np.abs(transfer).sum(axis=0) + np.abs(synergy)
        activity += np.abs(own["self_additive"] + own["self_multiplicative"])
        outputs["normalized"] = transfer[sources] / np.where(activity == 0, 1.0, activity)
        _flag_undefined(parts, activity)
    return outputs


def _budget(parts: list[Parts], plan: Plan, weights: Array) -> Outputs:
    terms = {name: np.stack([each.own[name] for each in parts]) for name in parts[0].own}
    own = sum(terms.values())
    transfers = {
        "single_drift": np.stack([each.single_drift.sum(axis=0) for each in parts]),
        "single_noise": np.stack([each.single_noise.sum(axis=0) for each in parts]),
        "synergy_drift": np.stack([each.synergy_drift for each in parts]),
        "synergy_noise": np.stack([each.synergy_noise for each in parts]),
    }
    terms |= transfers | {"joint": np.sum(list(transfers.values()), axis=0)}
    terms["entropy_rate"] = own + terms["joint"]
    _flag_undefined(parts, terms["entropy_rate"][:, 0])
    return _with_errors({name: term / plan.dt for name, term in terms.items()}, plan, weights)


def _flag_undefined(parts: list[Parts], totals: Array) -> None:
    """Flag where a sum of all the parts, (target, cell), shows that one is not finite."""
    for each, total in zip(parts, totals, strict=True):
        each.flag = each.flag | ~np.isfinite(total) * Flag.UNDEFINED_TERM


def _coefficients(samples: Samples, plan: Plan) -> Outputs:
    fits = Equations(samples, plan)
    scale = samples.scale[list(plan.targets), None, None]
    negative = [negative_flag(samples, budget.evaluate(samples, s)) for s in fits.noise.sides()]
    outputs: Outputs = {}
    for name, fit, power in (("drift", fits.drift, 1), ("diffusivity", fits.noise, 2)):
        values = np.stack([in_own_units(side, samples) for side in fit.sides()])
        values *= scale**power / plan.dt
        outputs |= _with_errors({name: values}, plan, samples.replicate_weights)
        outputs[f"{name}_explained_variance"] = fit.explained_variance()
    finite = np.isfinite(outputs["drift"].sum(axis=1) + outputs["diffusivity"].sum(axis=1))
    flag = fits.flag() | np.stack([each() for each in negative]) | ~finite * Flag.UNDEFINED_TERM
    return outputs | {"flag": flag}


def _with_errors(estimates: Outputs, plan: Plan, weights: Array) -> Outputs:
    outputs = {name: values[..., 0, :] for name, values in estimates.items()}
    if plan.errors:
        outputs |= {f"{name}_stderr": jackknife(v, weights) for name, v in estimates.items()}
    return outputs


def _blank_failures(outputs: Outputs, samples: Samples, plan: Plan) -> None:
    """Reduce each failure to its first cause, and leave NaN there and from a target to itself."""
    flag = outputs["flag"] | sample_flag(samples, plan)
    causes = [samples.constant.any(axis=0), flag & Flag.COLLINEAR > 0, flag & FATAL > 0]
    otherwise = Flag.UNDEFINED_TERM if plan.integrals is None else Flag.UNRESOLVED_DENSITY
    bits = [int(Flag.CONSTANT), int(Flag.COLLINEAR), int(otherwise)]
    outputs["flag"] = flag = np.select(causes, bits, flag)
    failed = flag & FATAL > 0
    own = np.equal.outer(plan.sources, plan.targets)[:, :, None]
    for name, axes in plan.outputs.items():
        if name not in ("flag", "n_samples"):
            blank = failed | own if "source" in axes else failed
            np.copyto(
                outputs[name], np.nan, where=blank if axes[-1] == "target" else blank[..., None, :]
            )
