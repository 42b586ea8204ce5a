"""Many runs: blocks of models on a device, parts of a job on threads, and the folder that keeps the results."""
