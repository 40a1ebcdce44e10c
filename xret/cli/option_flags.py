"""The flags that are options of the library's verbs."""

from typing import Any

import click

from xret.cli import syntax
from xret.cli.flags import choice, flag, names

_EACH: dict[str, Any] = {"multiple": True, "callback": syntax.by_variable}


def samples_flags() -> list[click.Option]:
    return [
        names("--variables", "The state, with commas between names.  [all]"),
        names("--sources", "The sources to report. The rest stay as context.  [all]"),
        names("--targets", "The targets to fit and report.  [all]"),
        flag("--dim", "The axis of evolution.  [time, however it is named]", metavar="NAME"),
        names("--over", "Dimensions of the samples: time,member or member.  [time]"),
        flag(
            "--where",
            "Keep the steps that start in a season (DJF), in months (12,1,2) or in a phase "
            "('nino34>0.5'). If repeated, all must hold.",
            type=syntax.WHERE,
            multiple=True,
        ),
        flag("--window", "Estimate in sliding windows this long.", type=int, metavar="STEPS"),
        flag("--stride", "Distance between windows.  [1]", type=int, metavar="STEPS"),
        flag("--lags", "Shifted copies that join the state: 0,1,3.", type=syntax.LAGS),
        flag("--dt", "The step, whatever the axis says.", type=float, metavar="STEP"),
        choice("--per", "second minute hour day month year", "The rates' unit.  [the step's]"),
    ]


def method_flags() -> list[click.Option]:
    return [
        choice(
            "--method",
            "mf linear csm an",
            "Fit nonlinear or linear equations, or use those of --model.  [mf; csm with a model]",
        ),
        choice(
            "--scheme",
            "forward trapezoid averaged",
            "trapezoid suits snapshots, and averaged suits means over the step.  [forward]",
        ),
        flag("--drift", "A degree, or terms: '1,x,exp(-y**2)'.  [2]", type=syntax.BASIS),
        flag("--diffusion", "The same for the noise; 0 is additive.  [2]", type=syntax.BASIS),
        flag(
            "--conditional",
            "Conditional means: a degree, auto, spline:N or fourier:N:PERIOD.  [4]",
            type=syntax.CONDITIONAL,
        ),
        flag("--trim", "Extremes to leave out, each side.  [0]", type=float, metavar="FRACTION"),
        choice("--select", "aic bic", "Choose the terms stepwise."),
        flag("--errors/--no-errors", "Standard errors and p-values.  [errors]"),
        flag("--at", "The target's values on the curves.  [quantiles]", type=syntax.AT, **_EACH),
        flag("--model", "Known equations: TOML, lorenz63 or potential:b=1,...", type=syntax.MODEL),
        choice("--density", "samples exact", "For --method an: whence the density.  [samples]"),
        flag("--bins", "For --method an: cells along each axis.", type=int, metavar="N"),
        flag("--bounds", "For --method an: the grid's limits.", type=syntax.BOUNDS, **_EACH),
    ]
