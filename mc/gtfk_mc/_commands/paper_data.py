"""The parameters and printed figures of the three tables in Capriotti and Vaia's paper."""

import math
from typing import NamedTuple

import gtfk


class PaperTable(NamedTuple):
    """Each row is a maturity, the printed GTFK bond and the printed PDE bond."""

    model: gtfk.BlackKarasinski | gtfk.Garch
    y0: float
    rows: tuple[tuple[float, float, float], ...]


TABLES = {
    1: PaperTable(
        gtfk.BlackKarasinski(0.1, math.log(0.04), 0.85),
        0.06,
        (
            (0.1, 0.9939, 0.9939),
            (0.5, 0.9681, 0.9681),
            (1, 0.9331, 0.9331),
            (2, 0.8582, 0.8582),
            (3, 0.7847, 0.7846),
            (5, 0.6602, 0.6598),
            (10, 0.4628, 0.4623),
            (20, 0.2672, 0.2683),
        ),
    ),
    2: PaperTable(
        gtfk.Garch(0.1, 0.04, 0.6),
        0.06,
        (
            (0.1, 0.9940, 0.9940),
            (0.5, 0.9707, 0.9707),
            (1, 0.9429, 0.9429),
            (2, 0.8920, 0.8917),
            (3, 0.8472, 0.8466),
            (5, 0.7717, 0.7726),
            (7.5, 0.6923, 0.7025),
            (10, 0.6223, 0.6477),
        ),
    ),
    3: PaperTable(
        gtfk.Garch(0.1, 0.02, 0.5),
        0.01,
        (
            (0.1, 0.9990, 0.9990),
            (0.25, 0.9975, 0.9975),
            (0.5, 0.9949, 0.9949),
            (1, 0.9896, 0.9896),
            (2.5, 0.9723, 0.9726),
            (5, 0.9403, 0.9417),
            (10, 0.8709, 0.8762),
        ),
    ),
}
