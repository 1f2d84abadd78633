"""The Bloom tier: first sightings live in filters, and repeats in the exact tables."""
