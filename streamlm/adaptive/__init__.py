"""The `adaptive` estimator: Kneser-Ney with learned back-off weights, and caches of the text."""
