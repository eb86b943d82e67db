"""Everything that does not depend on the path: fitted factors, their steps, and value tables."""
