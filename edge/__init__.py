"""The controller of a shared laundry room."""

from edge import former_names

former_names.install()
