"""The compiled engine: the recorded arrays become machine code that runs on eight cells at once.

`schedule` cuts a program into stages. For each `stage`, `scalars` takes the arrays apart into
single numbers, `passes` decides when each sum is made, and `assembly` and `loops` write all that
for LLVM. `tiles` feeds the code with samples, as `layout` has arranged them.
"""
