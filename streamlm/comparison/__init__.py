"""Ranks estimators, and draws the results."""
