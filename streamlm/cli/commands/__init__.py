"""A file per verb, each with a `command`. For a quick `--help`, none imports NumPy yet."""
