"""Models from option quotes and histories."""
