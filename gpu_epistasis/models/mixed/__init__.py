"""Mixed models: a covariance between samples that is a sum of components."""
