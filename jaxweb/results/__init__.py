"""The result folder: its parts, their storage, retries and status."""
