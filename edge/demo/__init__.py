"""The real controller on simulated machines and residents."""
