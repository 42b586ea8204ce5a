"""Food webs in the files that ecologists keep."""
