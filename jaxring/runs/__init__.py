"""Many strata: runs that can be resumed, on one machine or on Dask."""
