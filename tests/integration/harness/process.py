"""Where the programs are, and how they are started and stopped."""

import contextlib
import os
import re
import select
import signal
import subprocess
import time
from pathlib import Path

BUILD = Path(os.environ.get("SLOTD_BUILD", Path(__file__).parents[3] / "build/plain")).resolve()
SLOTD = BUILD / "daemon/slotd"
SLOTCTL = BUILD / "client/cli/slotctl"
SLOTSIM = BUILD / "tests/simulator/slotsim"

# Seconds. Only a failing test waits this long, so it is generous for the sake of loaded machines.
TIMEOUT = 30

SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error: ")


def assert_no_sanitizer_report(name, text):
    assert not SANITIZER_REPORT.search(text), f"{name} has a sanitizer report:\n{text}"


def wait_until(condition):
    """Polls for a condition that nothing announces."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.01)


class Process:
    """A program in the background, whose standard error goes to a file."""

    def __init__(self, command, log_path, **options):
        self.log_path = log_path
        options.setdefault("stdin", subprocess.DEVNULL)
        with open(log_path, "wb") as log:
            options.setdefault("stdout", log)
            self.popen = subprocess.Popen([str(word) for word in command], stderr=log, **options)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_readable(self, source):
        """Waits for input from the program, and fails as soon as it ends without any."""
        ending = os.pidfd_open(self.popen.pid)
        try:
            ready = select.select([source, ending], [], [], TIMEOUT)[0]
        finally:
            os.close(ending)
        assert source in ready, f"{self.popen.args[0]} ended or hangs:\n{self.log}"

    @contextlib.contextmanager
    def frozen(self):
        """Halts the program, so that it finds all that is sent meanwhile at once."""
        self.popen.send_signal(signal.SIGSTOP)
        try:
            os.waitid(os.P_PID, self.popen.pid, os.WSTOPPED)
            yield
        finally:
            self.popen.send_signal(signal.SIGCONT)

    def stop(self, number=signal.SIGTERM):
        """Sends the signal and returns the exit status. A program that lingers is killed."""
        if self.popen.poll() is None:
            ending = os.pidfd_open(self.popen.pid)
            self.popen.send_signal(number)
            if not select.select([ending], [], [], TIMEOUT)[0]:
                self.popen.kill()
            os.close(ending)
        return self.popen.wait()
