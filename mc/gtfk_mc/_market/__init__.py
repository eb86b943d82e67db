"""Today's market: curves from quotes, models and correlations."""
