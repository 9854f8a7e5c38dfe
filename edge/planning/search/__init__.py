"""Finds a good plan with no solver."""
