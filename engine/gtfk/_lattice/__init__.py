"""A fitted model on given dates: the fit, rollback and its transpose, bonds and path steps."""
