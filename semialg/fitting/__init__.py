"""One fitter, one score, one search and one error record, for every family of model measures."""
