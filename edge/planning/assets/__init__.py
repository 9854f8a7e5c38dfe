"""What the planner steers besides jobs: one file for each kind of asset, listed in `registry.py`."""
