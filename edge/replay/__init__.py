"""The real controller over a scenario, on a simulated clock."""
