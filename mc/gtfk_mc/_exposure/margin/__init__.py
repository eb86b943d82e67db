"""Initial margin: the ways that a path can go on through a margin period, and their quantile."""
