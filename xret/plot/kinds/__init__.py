"""One file for each kind of picture. `circle` is the geometry of `network`."""
