"""The nouns of the laundry room. Pure: no I/O."""
