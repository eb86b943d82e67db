"""The toolkit that `gtfk` and `gtfk_mc` share. It is internal to them, and knows no finance.

Kernels also import from `lanes`, `elementary` and `splines`.
"""

from gtfk_kernels.errors import finite_array, number, positive, whole_number
from gtfk_kernels.jit import Flags, Floats, Ints, generic, inline, inline_owning, kernel
from gtfk_kernels.lanes import BLOCK, WIDTH, Lanes
from gtfk_kernels.recent import Recent
from gtfk_kernels.records import Record, Records
from gtfk_kernels.times import merged_times, subdivided
