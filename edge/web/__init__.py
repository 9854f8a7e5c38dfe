"""The resident's page and the JSON API: requests become commands, and snapshots become replies."""
