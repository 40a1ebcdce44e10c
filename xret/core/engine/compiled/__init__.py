"""The compiled engine: a few kernels of machine code, which run a plan on eight cells at once.

The kernels are the same for every plan, so they are compiled once and kept on disk. A plan becomes
only a list of instructions for them, with no compiler:

- `schedule` cuts a program into stages, around the steps that only NumPy can do.
- For each `stage`, `scalars` takes the arrays apart into single numbers, `segments` puts those in
  loops, `calls` groups them for the kernels, and `writer` gives each its place in memory.
- `kernels` and `products` say what each instruction does, in the words of `vectors`, and `machine`
  compiles them. `layout` arranges a batch for them, as `memory` describes.
"""
