"""Places on the Earth: where the cells lie, and the coasts."""
