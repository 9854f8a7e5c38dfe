"""What the loop reads from outside: feeds, the meter, forecasts and the grid company's contact."""
