"""Debian's own pcscd and libccid on a simulator's bus, and a small PC/SC client."""

import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

from .process import TIMEOUT, Process

# pcscd insists on /run/pcscd, so it gets a private /run. It takes its socket as from systemd,
# which lets clients connect at once.
START = """
mount -t tmpfs tmpfs /run && mkdir /run/pcscd || exit
export LISTEN_PID=$$ LISTEN_FDS=1
exec env "$@" 3<&0 </dev/null
"""
BUS_VARIABLES = ("LD_PRELOAD", "UMOCKDEV_DIR")
CLIENT = Path(__file__).parent / "pcsc/client.py"


class PcscError(Exception):
    """A PC/SC function failed."""


class Pcscd:
    """Starts pcscd. Clients reach it with `env`."""

    PROGRAM = shutil.which("pcscd", path=os.environ["PATH"] + ":/usr/sbin")
    UNSHARE = ["unshare", "-m" if os.geteuid() == 0 else "-rm"]

    @classmethod
    def obstacle(cls):
        """Why pcscd cannot run here, or None."""
        if not cls.PROGRAM:
            return "pcscd is not installed"
        if subprocess.run([*cls.UNSHARE, "true"], capture_output=True).returncode != 0:
            return "mount namespaces are not available"
        return None

    def __init__(self, simulator, *arguments):
        path = simulator.folder / "pcscd.comm"
        no_serial_readers = simulator.folder / "reader.conf.d"
        no_serial_readers.mkdir(exist_ok=True)
        self.env = {**os.environ, "PCSCLITE_CSOCK_NAME": str(path)}
        command = [
            *self.UNSHARE, "sh", "-c", START, "sh",
            *(f"{name}={simulator.env[name]}" for name in BUS_VARIABLES),
            self.PROGRAM, "--foreground", "--config", no_serial_readers, *arguments,
        ]
        with socket.socket(socket.AF_UNIX) as listener:
            path.unlink(missing_ok=True)
            listener.bind(str(path))
            listener.listen()
            self.process = Process(command, simulator.folder / "pcscd.log", stdin=listener)

    def transmit(self, *apdus, reader=0, protocols=3):
        """Waits for a card in the Nth slot, sends the APDUs, and returns the responses in hex."""
        # libpcsclite reads the socket's name only once, hence a process for each use.
        command = [sys.executable, "-IS", CLIENT, str(reader), str(protocols)]
        result = subprocess.run(
            command, input="\n".join(apdus), env=self.env,
            capture_output=True, text=True, timeout=TIMEOUT,
        )
        if result.returncode != 0:
            raise PcscError(f"{result.stderr}\npcscd's log:\n{self.process.log}")
        return result.stdout.split()

    def close(self):
        # On SIGTERM pcscd sleeps for a second before it ends.
        self.process.stop(signal.SIGKILL)
