"""Models that run for years: counts that fade, and windows of the newest text."""
