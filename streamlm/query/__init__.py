"""Answers from a snapshot: the caches, and the walk that scores tokens."""
