"""Books from the Open Source Risk Engine: its XML and results, as a run file and its tables."""
