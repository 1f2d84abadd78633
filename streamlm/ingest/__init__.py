"""The loop: read, count, commit, follow."""
