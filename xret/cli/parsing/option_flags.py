"""The flags that are options of the library's verbs."""

from typing import Any

import click

from xret.cli.parsing import syntax
from xret.cli.parsing.flags import choice, flag, names
from xret.core.table import METHODS, SCHEMES

_EACH: dict[str, Any] = {"multiple": True, "callback": syntax.by_variable}


def samples_flags() -> list[click.Option]:
    return [
        names("--variables", "The state, with commas between names.  [all]"),
        names("--sources", "The sources to report. The rest stay as context.  [all]"),
        names("--targets", "The targets to fit and report.  [all]"),
        flag(
            "--group groups",
            "Variables that are one source and one target: pacific=pc1,pc2. Repeatable.",
            type=syntax.GROUP,
            multiple=True,
            callback=syntax.by_group,
        ),
        flag("--components", "A dimension whose slices make a group: mode.", metavar="NAME"),
        flag("--dim", "The axis of evolution.  [time, however it is named]", metavar="NAME"),
        names("--over", "Dimensions of the samples: time,member or member.  [time]"),
        flag(
            "--where",
            "Keep the steps that start in a season (DJF), in months (12,1,2) or in a phase "
            "('nino34>0.5'). "
            "season or month gives each in turn. If repeated, all must hold.",
            type=syntax.WHERE,
            multiple=True,
        ),
        flag("--window", "Estimate in sliding windows this long.", type=int, metavar="STEPS"),
        flag("--stride", "Distance between windows.  [1]", type=int, metavar="STEPS"),
        choice("--taper", "hann", "Weight the steps towards each window's centre."),
        flag("--lags", "Shifted copies that join the state: 0,1,3.", type=syntax.LAGS),
        flag("--dt", "The step, whatever the axis says.", type=float, metavar="STEP"),
        choice("--per", "second minute hour day month year", "The rates' unit.  [the step's]"),
    ]


def method_flags() -> list[click.Option]:
    return [
        flag(
            "--robust/--no-robust",
            "The choice for observations and model output. It makes the defaults --memory auto, "
            "--debias, --drift auto and --diffusion auto.",
        ),
        flag(
            "--observed",
            "How the data were made: means over each step, or snapshots. Sizes then do not depend "
            "on the step, and times may be uneven. It implies --robust. Repeatable by variable.",
            type=syntax.OBSERVED,
            **_EACH,
        ),
        flag("--memory", "Steps of the past to allow for, or auto.  [0]", type=syntax.MEMORY),
        flag("--debias/--no-debias", "Remove the bias of a short record.  [no]"),
        choice(
            "--method",
            " ".join(METHODS),
            "Fit nonlinear or linear equations, or use those of --model.  [mf; csm with a model]",
        ),
        choice(
            "--scheme",
            " ".join(SCHEMES),
            "trapezoid suits snapshots, and averaged suits means over the step. exponential is "
            "exact for snapshots with --method linear.  [forward]",
        ),
        flag(
            "--drift",
            "A degree, additive, auto, or terms: '1,x,exp(-y**2)'.  [2]",
            type=syntax.BASIS,
        ),
        flag("--diffusion", "The same for the noise; 0 is additive.  [2]", type=syntax.BASIS),
        flag(
            "--conditional",
            "Conditional means: a degree, auto, spline:N or fourier:N:PERIOD.  [4]",
            type=syntax.CONDITIONAL,
        ),
        flag("--trim", "Extremes to leave out, each side.  [0]", type=float, metavar="FRACTION"),
        choice("--select", "aic bic", "Choose the terms stepwise."),
        flag("--errors/--no-errors", "Standard errors and p-values.  [errors]"),
        flag("--replicates/--no-replicates", "Keep what 'xret mean' needs for its errors.  [no]"),
        flag("--at", "The target's values on the curves.  [quantiles]", type=syntax.AT, **_EACH),
        flag("--model", "Known equations: TOML, lorenz63 or potential:b=1,...", type=syntax.MODEL),
        choice("--density", "samples exact", "For --method an: whence the density.  [samples]"),
        flag("--bins", "For --method an: cells along each axis.", type=int, metavar="N"),
        flag("--bounds", "For --method an: the grid's limits.", type=syntax.BOUNDS, **_EACH),
    ]
