"""Sizes that do not depend on the step: the equations in continuous time, for `observed`.

- `model` has the equations, their parameters and the priors.
- `step_likelihood` is their likelihood on regular steps, from the sums of `tables`, and
  `kalman` is that on uneven times, from the list of `events`.
- `scoring` maximizes either, and `sizes` turns the fitted model into transfers with errors.
- `step_fit` and `uneven` put those together. `regular` applies the first to every link, with what
  `regression` hands on from the ordinary fit.
- `slopes` carries derivatives through matrix formulas.

A search cannot be recorded, so all but `regression` works on real arrays, beside the engine. Their
first axis runs over the estimates, and no estimate depends on the others.
"""
