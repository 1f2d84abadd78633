"""The frozen log-frequency filter, which holds quantised counts and takes no more text."""
