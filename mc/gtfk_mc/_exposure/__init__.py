"""From values to exposures: variation margin and initial margin."""
