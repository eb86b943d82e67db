"""Netting sets on blocks of paths, and the threads or the cluster that run them."""
