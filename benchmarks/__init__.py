"""Speed and memory of xret. Run ``python -m benchmarks --help`` from the repository."""
