"""Maximum-likelihood estimates of a model from a time series."""
