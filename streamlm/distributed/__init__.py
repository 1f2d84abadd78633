"""Ingesting and scoring on Dask. Only `cluster.py` touches Dask itself."""
