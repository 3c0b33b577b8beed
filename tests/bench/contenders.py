"""The daemons under comparison, each on a simulator of its own, and what the kernel counts."""

import contextlib
import io
import os
import re
import signal
import struct
import subprocess
import sysconfig
import tempfile
import time
from pathlib import Path

from harness import BUILD, Daemon, Pcscd, Simulator
from harness.pcscd_bridge import Bridge
from harness.process import Process
from placement import SIMULATOR_APART, on_core

CLIENT = BUILD / "tests/bench/bench-client"
RELAY = BUILD / "tests/bench/bench-relay"
COUNTER = BUILD / "tests/bench/libbench-counter.so"
COUNTERS = ("allocations", "usbfs calls", "stand-in calls", "stand-in ns")
DROP_IN_FOLDER = BUILD / "client/pcsc"
SYSTEM_FOLDER = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH") or "")
READER = "acr38x"


def cpu_ns(pid):
    """User and system time of all threads, by the clock that clock_getcpuclockid() names."""
    return time.clock_gettime_ns(~pid << 3 | 2)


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
    """Starts when entered. Each of `readers` is a reader and its cards, as in "acr33u t0 t1".

    With `counted`, the daemon runs with counter.c, which slows it down.
    """

    def __init__(self, *readers, placement=SIMULATOR_APART, real_time=False, counted=False):
        super().__init__()
        self.placement, self._counted = placement, counted
        self._bus = ["--real-time"] * real_time
        for reader, *cards in map(str.split, readers or [f"{READER} t0"]):
            self._bus += [f"--reader={reader}", *(f"--card={card}" for card in cards)]
        self._clients = []

    def __enter__(self):
        try:
            folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
            with on_core(self.placement.simulator):
                self.sim = Simulator(folder, *self._bus, record=False)
            self.callback(self.sim.close)
            self.socket = folder / "slotd.sock"
            # Both are set, so that a client with the wrong library finds no daemon.
            self.env = {
                **os.environ,
                "SLOTD_SOCKET": str(self.socket),
                "PCSCLITE_CSOCK_NAME": str(folder / "pcscd.comm"),
            }
            self._counting = self._prepare_counting() if self._counted else {}
            with on_core(self.placement.daemon):
                self.pids = self._start_daemons()
        except BaseException:
            self.close()
            raise
        return self

    def _prepare_counting(self):
        """Returns the variables for a daemon that is not on the bus."""
        bus = self.sim.env
        self._counters_path = Path(bus["UMOCKDEV_DIR"], "counters")
        self._counters_path.write_bytes(bytes(8 * len(COUNTERS)))
        bus["LD_PRELOAD"] = f"{COUNTER}:{bus['LD_PRELOAD']}"
        return {"UMOCKDEV_DIR": bus["UMOCKDEV_DIR"], "LD_PRELOAD": str(COUNTER)}

    def counters(self):
        values = struct.unpack(f"{len(COUNTERS)}Q", self._counters_path.read_bytes())
        return dict(zip(COUNTERS, values))

    def client(self, *place):
        log_path = self.sim.folder / f"client-{len(self._clients)}.log"
        with on_core(self.placement.client):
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
        return sum(map(cpu_ns, self.pids))

    def simulator_cpu_ns(self):
        return cpu_ns(self.sim.process.popen.pid)

    def _add_up(self, files, field):
        paths = (path for pid in self.pids for path in Path(f"/proc/{pid}").glob(files))
        text = "".join(path.read_text() for path in paths)
        return sum(map(int, re.findall(rf"^{field}:\s*(\d+)", text, re.M)))

    def private_bytes(self):
        """Resident memory that no file backs. The kernel's own, for sockets and threads, is not."""
        return 1024 * self._add_up("smaps_rollup", "Anonymous")

    def wake_ups(self):
        return self._add_up("task/*/status", "voluntary_ctxt_switches")

    def context_switches(self):
        return self._add_up("task/*/status", "(?:non)?voluntary_ctxt_switches")


class Incumbent(Contender):
    NAME, API = "pcscd", "pcsc"

    def _start_daemons(self):
        pcscd = Pcscd(self.sim)
        self.callback(pcscd.close)
        self.env["LD_LIBRARY_PATH"] = str(SYSTEM_FOLDER)
        return [pcscd.process.popen.pid]


class Native(Contender):
    NAME, API = "native", "native"

    def _start_daemons(self):
        self.daemon = Daemon(self.sim)
        self.callback(self.daemon.stop)
        self.env["LD_LIBRARY_PATH"] = str(DROP_IN_FOLDER)
        started = time.monotonic_ns()
        self.daemon.start()
        self.start_ns = time.monotonic_ns() - started
        return [self.daemon.pid]


class DropIn(Native):
    NAME, API = "drop-in", "pcsc"


class Bridged(Native):
    """Its figures are those of slotd and slotd-pcscd together."""

    NAME, API = "bridge", "pcsc"

    def _start_daemons(self):
        pids = super()._start_daemons()
        self.daemon.env.update(self._counting)
        self.bridge = Bridge(self.daemon)
        self.callback(self._stop_bridge)
        self.env.update(LD_LIBRARY_PATH=str(SYSTEM_FOLDER),
                        PCSCLITE_CSOCK_NAME=str(self.bridge.path))
        return [*pids, self.bridge.process.popen.pid]

    def _stop_bridge(self):
        with contextlib.redirect_stdout(io.StringIO()):
            self.bridge.close()


class Floor(Contender):
    NAME, API = "floor", "relay"

    def _start_daemons(self):
        relay = Process(
            [RELAY, self.socket], self.sim.folder / "relay.log",
            env=self.sim.env, stdout=subprocess.PIPE,
        )
        self.callback(relay.stop, signal.SIGKILL)
        with relay.popen.stdout as output:
            assert output.readline(), f"the relay did not start:\n{relay.log}"
        return [relay.popen.pid]

    def client(self):
        return super().client(self.socket)
