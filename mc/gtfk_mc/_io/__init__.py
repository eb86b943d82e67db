"""Users' files: run files and tables."""
