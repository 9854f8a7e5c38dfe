"""Prices, CO2 intensity and weather, from providers and from users' files."""
