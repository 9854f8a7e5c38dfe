"""A month of a real room, and reports in HTML."""
