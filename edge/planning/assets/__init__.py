"""One file for each kind of thing that draws power in the MILP."""
