"""The daemons under comparison, each on a simulator of its own, and what the kernel counts."""

import contextlib
import os
import re
import signal
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path

from harness import BUILD, Daemon, Pcscd, Simulator
from harness.process import Process

CLIENT = BUILD / "tests/bench/bench-client"
RELAY = BUILD / "tests/bench/bench-relay"
DROP_IN_FOLDER = BUILD / "client/pcsc"
SYSTEM_FOLDER = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "")
READER = "acr38x"


class Client:
    """A bench-client. client.c explains its commands."""

    def __init__(self, arguments, log_path, env):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self.process = Process([CLIENT, *arguments], log_path, env=env, **pipes)

    def start(self, *words):
        print(*words, file=self.process.popen.stdin, flush=True)

    def finish(self):
        self.process.wait_readable(self.process.popen.stdout)
        line = self.process.popen.stdout.readline()
        assert line, f"the client failed:\n{self.process.log}"
        return [int(word) for word in line.split()]

    def do(self, *words):
        self.start(*words)
        return self.finish()

    def close(self):
        with self.process.popen as popen:
            popen.kill()


class Contender(contextlib.ExitStack):
    """Starts when entered, with `readers` readers that each hold `card`."""

    def __init__(self, card="t0", readers=1, real_time=False):
        super().__init__()
        self._bus = ["--reader", READER, "--card", card] * readers + ["--real-time"] * real_time
        self._clients = []

    def __enter__(self):
        try:
            folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
            self.sim = Simulator(folder, *self._bus, record=False)
            self.callback(self.sim.close)
            self.socket = folder / "slotd.sock"
            # Both are set, so that a client with the wrong library finds no daemon.
            self.env = {
                **os.environ,
                "SLOTD_SOCKET": str(self.socket),
                "PCSCLITE_CSOCK_NAME": str(folder / "pcscd.comm"),
            }
            self.pid = self._start_daemon()
        except BaseException:
            self.close()
            raise
        return self

    def client(self, *place):
        log_path = self.sim.folder / f"client-{len(self._clients)}.log"
        self._clients.append(Client([self.API, *place], log_path, self.env))
        self.callback(self._clients[-1].close)
        return self._clients[-1]

    def dismiss_clients(self):
        """They disconnect first, or pcscd would reset the card during the next measurement."""
        while self._clients:
            self._clients[-1].do("close")
            self._clients.pop().close()

    def session(self, *place):
        """A client that is connected to the card."""
        client = self.client(*place)
        if self.API == "pcsc":
            client.do("await", 1)
        client.do("open")
        return client

    def cpu_ns(self):
        """User and system time of all threads, by the clock that clock_getcpuclockid() names."""
        return time.clock_gettime_ns(~self.pid << 3 | 2)

    def private_bytes(self):
        """Resident memory that no file backs. The kernel's own, for sockets and threads, is not."""
        summary = Path(f"/proc/{self.pid}/smaps_rollup").read_text()
        return 1024 * int(re.search(r"^Anonymous: *(\d+)", summary, re.M)[1])

    def wake_ups(self):
        threads = Path(f"/proc/{self.pid}/task").glob("*/status")
        text = "".join(path.read_text() for path in threads)
        return sum(map(int, re.findall(r"^voluntary_ctxt_switches:\s*(\d+)", text, re.M)))


class Incumbent(Contender):
    NAME, API = "pcscd", "pcsc"

    def _start_daemon(self):
        pcscd = Pcscd(self.sim)
        self.callback(pcscd.close)
        self.env["LD_LIBRARY_PATH"] = str(SYSTEM_FOLDER)
        return pcscd.process.popen.pid


class Native(Contender):
    NAME, API = "native", "native"

    def _start_daemon(self):
        self.daemon = Daemon(self.sim)
        self.callback(self.daemon.stop)
        self.env["LD_LIBRARY_PATH"] = str(DROP_IN_FOLDER)
        started = time.monotonic_ns()
        self.daemon.start()
        self.start_ns = time.monotonic_ns() - started
        return self.daemon.pid


class DropIn(Native):
    NAME, API = "slotd", "pcsc"


class Floor(Contender):
    NAME, API = "floor", "relay"

    def _start_daemon(self):
        relay = Process(
            [RELAY, self.socket], self.sim.folder / "relay.log",
            env=self.sim.env, stdout=subprocess.PIPE,
        )
        self.callback(relay.stop, signal.SIGKILL)
        with relay.popen.stdout as output:
            assert output.readline(), f"the relay did not start:\n{relay.log}"
        return relay.popen.pid

    def client(self):
        return super().client(self.socket)
