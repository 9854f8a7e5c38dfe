"""The building's large devices: they give readings, and take setpoints that expire."""
