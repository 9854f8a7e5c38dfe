"""Turns a problem into a plan. It has no side effects apart from running the solver's process."""
