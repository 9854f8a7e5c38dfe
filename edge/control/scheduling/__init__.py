"""The rolling plan."""
