"""What the integration tests share: the simulator, the daemon, its command line, and pcscd."""

from .daemon import Daemon
from .pcscd import Pcscd, PcscError
from .process import BUILD, SLOTCTL, SLOTD, SLOTSIM, TIMEOUT, wait_until
from .simulator import Simulator, SimulatorError

__all__ = [
    "BUILD", "SLOTCTL", "SLOTD", "SLOTSIM", "TIMEOUT",
    "Daemon", "PcscError", "Pcscd", "Simulator", "SimulatorError", "wait_until",
]
