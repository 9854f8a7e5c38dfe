"""The controller of a shared laundry room."""
