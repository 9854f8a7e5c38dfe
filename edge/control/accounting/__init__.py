"""What each job used and saved, and the running totals."""
