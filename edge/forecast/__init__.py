"""What is not known yet."""
