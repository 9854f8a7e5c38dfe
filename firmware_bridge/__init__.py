"""The wires to the machines, and their simulated twins."""
