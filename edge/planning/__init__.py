"""From a problem to a plan. Pure but for the solver's child process."""
