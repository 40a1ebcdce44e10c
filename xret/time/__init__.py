"""One reading of a time axis, for the files, the preparation and the verbs alike."""
