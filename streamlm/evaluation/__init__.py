"""Judging models: perplexity, tuning and comparison."""
