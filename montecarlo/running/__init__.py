"""Running a plan's batches, in this process or on Dask, into a store."""
