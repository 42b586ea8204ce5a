"""Who computes which part of a job: threads, shards and Dask, with estimates and progress."""
