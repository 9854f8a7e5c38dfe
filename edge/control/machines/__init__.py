"""The machines in the loop: their state machines, their relays and their jobs."""
