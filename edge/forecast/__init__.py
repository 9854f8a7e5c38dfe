"""Forecasts of load, solar power, prices, future jobs and the month's peak."""
