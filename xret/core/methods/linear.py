"""Liang's linear estimator (eq. 34), which is model fitting with the smallest bases."""

from dataclasses import replace

from xret.core.methods.mf import MF

_SMALLEST = {"drift": 1, "diffusion": 0, "conditional": 1}

LINEAR = replace(MF, name="linear", options={**MF.options, **_SMALLEST}, fixed=_SMALLEST)
