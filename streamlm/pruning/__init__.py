"""Smaller models: n-grams are dropped, and their contexts remember the mass that they had."""
