"""The parts of bench/sweep.py: what it draws, what it knows to be right, and what it compares."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))
