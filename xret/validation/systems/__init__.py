"""Made data whose links are known, for the calibration experiment."""
