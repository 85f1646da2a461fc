"""The clmpi command."""
