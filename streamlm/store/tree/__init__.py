"""The tree of contexts as format 2 stores it: read in order by blocks, or searched in place."""
