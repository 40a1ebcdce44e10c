"""The method, transcribed plainly and slowly for one cell, sharing no code with xret.

A term is a dict from a variable's position to a function of it. Derivatives of terms are taken by
complex step, and conditional means come from `numpy.polynomial`.
"""

from itertools import product

import numpy as np
from numpy.polynomial import Polynomial


def monomials(n_variables, degree):
    powers = [p for p in product(range(degree + 1), repeat=n_variables) if sum(p) <= degree]
    return [{v: (lambda x, k=k: x**k) for v, k in enumerate(p) if k} for p in powers]


def value(term, states, only=None, without=()):
    out = np.ones(len(states), dtype=states.dtype)
    for variable, function in term.items():
        if variable not in without and only in (None, variable):
            out = out * function(states[:, variable])
    return out


def design(terms, states):
    return np.column_stack([value(term, states) for term in terms])


def steps(x):
    """The starts and ends of the steps of x (time, variable) that are finite at both."""
    good = np.isfinite(x[:-1]).all(axis=1) & np.isfinite(x[1:]).all(axis=1)
    return x[:-1][good], x[1:][good]


def fit(start, end, i, dt, drift, diffusion, instruments=None):
    """Coefficients of the drift and diffusivity. With instruments, terms are taken mid-step."""
    tendency, terms = (end[:, i] - start[:, i]) / dt, design(drift, start)
    if instruments is None:
        theta = np.linalg.lstsq(terms, tendency)[0]
    else:
        terms, z = (terms + design(drift, end)) / 2, design(drift, instruments)
        theta = np.linalg.solve(z.T @ terms, z.T @ tendency)
    squares = dt * (tendency - terms @ theta) ** 2
    return theta, np.linalg.lstsq(design(diffusion, start), squares)[0]


def csm(states, i, drift, theta, diffusion, gamma, degree, trim=0.0):
    """Every part of the budget of variable i, and under "curve" its specific transfers."""
    x, n_variables = states[:, i], states.shape[1]
    low, high = np.quantile(x, [trim, 1 - trim])
    kept = (x >= low) & (x <= high)

    def m(f, order=0):
        return Polynomial.fit(x, f, degree).deriv(order)(x)

    out, curve = {}, np.zeros((n_variables, len(x)))
    for side, terms, weights, order in (("drift", drift, theta, 1), ("noise", diffusion, gamma, 2)):
        single, joint = np.zeros_like(curve), np.zeros(len(x))
        for term, weight in zip(terms, weights, strict=True):
            a = weight * value(term, states, only=i) / order
            joint += a * m(value(term, states, without=[i]), order)
            for j in set(term) - {i}:
                b, c = value(term, states, only=j), value(term, states, without=[i, j])
                single[j] += a * m(c) * m(b, order)
        curve += single
        out[f"transfer_{side}"] = single[:, kept].mean(axis=1)
        out[f"single_{side}"] = out[f"transfer_{side}"].sum()
        out[f"synergy_{side}"] = joint[kept].mean() - out[f"single_{side}"]

    nudged = states + 1e-30j * np.eye(n_variables)[i]
    out["self_drift"] = ((design(drift, nudged) @ theta).imag / 1e-30)[kept].mean()
    g = design(diffusion, states) @ gamma
    basis = [Polynomial.basis(k, domain=[x.min(), x.max()]) for k in range(degree + 1)]
    phi = np.column_stack([p(x) for p in basis])
    score = -phi @ np.linalg.solve(phi.T @ phi / len(x), [p.deriv()(x).mean() for p in basis])
    out["self_additive"] = (g * score**2)[kept].mean() / 2
    joint_noise = out["single_noise"] + out["synergy_noise"]
    out["self_multiplicative"] = -m(g, 2)[kept].mean() / 2 - joint_noise

    out["transfer"] = out["transfer_drift"] + out["transfer_noise"]
    out["synergy"] = out["synergy_drift"] + out["synergy_noise"]
    out["joint"] = out["transfer"].sum() + out["synergy"]
    noise = out["self_additive"] + out["self_multiplicative"]
    out["entropy_rate"] = out["self_drift"] + noise + out["joint"]
    activity = abs(out["self_drift"]) + abs(noise) + abs(out["transfer"]).sum()
    out["normalized"] = out["transfer"] / (activity + abs(out["synergy"]))
    return out | {"curve": curve}


def mf(start, end, i, dt=1.0, drift=2, diffusion=2, conditional=4, trim=0.0, instruments=None):
    drift, diffusion = (
        monomials(start.shape[1], each) if isinstance(each, int) else each
        for each in (drift, diffusion)
    )
    theta, gamma = fit(start, end, i, dt, drift, diffusion, instruments)
    return csm(start, i, drift, theta, diffusion, gamma, conditional, trim)


def transfers(start, end, **options):
    """The matrix (source, target), with NaN on its diagonal."""
    n = start.shape[1]
    matrix = np.column_stack([mf(start, end, i, **options)["transfer"] for i in range(n)])
    return np.where(np.eye(n), np.nan, matrix)


def past(x, spans):
    """(time, variable, span): the mean of what is there over each span, less the present."""
    out = np.zeros((*x.shape, len(spans)))
    for t, v in product(range(len(x)), range(x.shape[1])):
        mean = x[t, v]
        for k, span in enumerate(spans):
            there = [x[t - s, v] for s in span if t >= s and np.isfinite(x[t - s, v])]
            mean = np.mean(there) if there else mean
            out[t, v, k] = mean - x[t, v]
    return out


def link_with_memory(x, source, i, terms, spans, rows):
    """The coefficients of `terms` in one link's fit, on the steps that start at `rows`."""
    start, history = x[rows], past(x, spans)[rows]
    others = [v for v in range(x.shape[1]) if v != source]
    their_past = history[:, others].reshape(len(start), -1)
    predictors = np.column_stack([np.ones(len(start)), start[:, others], their_past])
    twin = start.copy()
    twin[:, source] = predictors @ np.linalg.lstsq(predictors, start[:, source])[0]
    tested = [k for k, term in enumerate(terms) if source in term]
    nonlinear = [
        terms[k] for k in tested if not np.allclose(value(terms[k], start), start[:, source])
    ]
    twins = [value(term, twin) for term in nonlinear]
    columns = np.column_stack([design(terms, start), their_past, history[:, source, 0], *twins])
    tendency = x[rows + 1, i] - start[:, i]
    return np.linalg.lstsq(columns, tendency)[0][: len(terms)]


def between_groups(start, end, source, target, degree):
    """The drift and noise parts of a transfer between lists of variables, with quadratic terms."""
    terms = monomials(start.shape[1], 2)
    columns, tendency = design(terms, start), (end - start)[:, target]
    theta = np.linalg.lstsq(columns, tendency)[0]
    residual = tendency - columns @ theta
    exponents = [p for p in product(range(degree + 1), repeat=len(target)) if sum(p) <= degree]

    def basis(*along):
        orders = np.bincount(np.array(along, dtype=int), minlength=len(target))
        factors = [
            [
                Polynomial.basis(k).deriv(n)(start[:, v])
                for k, n, v in zip(p, orders, target, strict=True)
            ]
            for p in exponents
        ]
        return np.prod(factors, axis=1).T

    def m(f, *along):
        return basis(*along) @ np.linalg.lstsq(basis(), f)[0]

    drift = noise = 0
    for t, term in enumerate(terms):
        a, b, c = (
            value({v: f for v, f in term.items() if v in part}, start)
            for part in (target, source, set(term) - {*target, *source})
        )
        for i in range(len(target)):
            drift += theta[t, i] * np.mean(a * m(c) * m(b, i))
            for k in range(len(target)):
                gamma = np.linalg.lstsq(columns, residual[:, i] * residual[:, k])[0][t]
                noise += gamma * np.mean(a * m(c) * m(b, i, k)) / 2
    return drift, noise
