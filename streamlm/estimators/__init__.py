"""Counts to probabilities. Each file holds one family; a new file here is found by itself."""
