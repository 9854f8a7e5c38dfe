"""Prices and CO2 from outside."""
