"""The `suscept` command."""
