"""The method: x̄ tables, the corrected GTFK step, and the banded matrices that steps become."""
