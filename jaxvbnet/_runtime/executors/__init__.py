"""One interface for work on threads, in processes and on a Dask cluster."""
