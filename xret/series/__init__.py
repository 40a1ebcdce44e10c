"""The series of a Dataset: which `variables` they are, their `values`, and their `fills`."""
