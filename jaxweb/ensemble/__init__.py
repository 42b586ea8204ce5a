"""Many runs: blocks of models on devices, parts of a job on threads or Dask, and the folder that keeps the results."""
