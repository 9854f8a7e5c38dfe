"""The loop, and a job's life."""
