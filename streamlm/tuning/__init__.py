"""Fits an estimator's parameters to held-out text."""
