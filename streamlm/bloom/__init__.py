"""Approximate models: the Bloom tier, and the frozen log-frequency filter."""
