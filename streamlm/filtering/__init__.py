"""Choosing records by perplexity or by overlap, and copying them."""
