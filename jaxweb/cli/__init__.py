"""The `jaxweb` command."""
