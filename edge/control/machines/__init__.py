"""The machines in the loop: their state machines, their relays and their jobs."""

from edge.control.machines.supervisor import Machines

__all__ = ["Machines"]
