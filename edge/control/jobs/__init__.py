"""What residents ask for, and how it becomes jobs."""
