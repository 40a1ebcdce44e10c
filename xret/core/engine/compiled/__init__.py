"""The compiled engine: the recorded arrays become machine code that runs on eight cells at once.

`scalars` takes the arrays apart into single numbers, `assembly` writes those as loops for LLVM,
and `tiles` feeds the loops with samples. `stage` joins the three.
"""
