"""The ways to reach a machine, one in each file. A connection's `Keys` are a base class of `Wiring`.

Every room imports these files, so each imports its library only inside the methods that need it.
"""
