"""Benchmarks and the papers' studies. The service imports none of it."""
