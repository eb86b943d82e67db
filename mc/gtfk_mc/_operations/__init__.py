"""Operations beside their adjoints, and the programs that record and reverse them."""
