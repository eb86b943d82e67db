"""What every layer needs: names, limits, errors, threads, warnings and whole files."""
