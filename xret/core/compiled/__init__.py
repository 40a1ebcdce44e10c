"""The compiled engine. Importing anything here imports numba."""
