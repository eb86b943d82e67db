"""What is summed over paths: the adjustments, exposure profiles and quantiles."""
