"""What a run returns, and its forms: files, text, data frames, charts and the report."""
