"""Linear models on arrays of features, with their calibration. They know nothing of series."""
