"""The series of a Dataset: which `variables` they are, and their `values`."""
