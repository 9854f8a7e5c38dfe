"""The control loop, and the life cycle of a job."""
