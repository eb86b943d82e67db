"""Regulatory capital today: SA-CCR, BA-CVA and SA-CVA."""
