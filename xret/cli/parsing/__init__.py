"""The commands' flags, and the reading of their values."""
