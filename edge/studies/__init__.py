"""Replays, reports, benchmarks and the papers' experiments."""
