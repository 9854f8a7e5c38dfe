"""One file for each provider: its keys in the site's file, and the feed that reads it."""
