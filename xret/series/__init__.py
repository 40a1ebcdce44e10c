"""Which `variables` of a Dataset are series, their `values`, and the `record` that holds both."""
