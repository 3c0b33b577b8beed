"""Which core each process runs on. Left to the scheduler, that moves the figures twofold."""

import contextlib
import os
from collections import namedtuple

Placement = namedtuple("Placement", "name daemon client simulator")

CORES = sorted(os.sched_getaffinity(0))
_first, _other = CORES[0], CORES[-1]

ONE_CORE = Placement("one core", _first, _first, _first)
#: The nearest to a terminal with one core, whose reader is a device of its own.
SIMULATOR_APART = Placement("simulator apart", _first, _first, _other)
DAEMON_APART = Placement("daemon apart", _first, _other, _other)
PLACEMENTS = [ONE_CORE, SIMULATOR_APART, DAEMON_APART][:3 if len(CORES) > 1 else 1]


@contextlib.contextmanager
def on_core(core):
    """Programs that start in this block stay on the core, with all their threads."""
    os.sched_setaffinity(0, [core])
    try:
        yield
    finally:
        os.sched_setaffinity(0, CORES)
