"""The battery, chargers, panels and heating behind the same meter."""
