"""The AN method: the budget as sums over a gridded density."""
