"""The MILP, and CBC."""
