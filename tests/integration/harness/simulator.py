"""slotsim, driven through its control socket. docs/simulator.md explains the commands."""

import json
import os
import shlex
import socket
import subprocess
import threading

from .process import SLOTSIM, TIMEOUT, Process, assert_no_sanitizer_report


class SimulatorError(Exception):
    """The simulator refused a command, or a wait ran out of time."""


def option_words(options):
    """Turns times=2, forever=True into "times=2", "forever"."""
    for key, value in options.items():
        key = key.replace("_", "-")
        if value is True:
            yield key
        elif value is not None and value is not False:
            yield f"{key}={value.hex() if isinstance(value, bytes) else value}"


class Simulator:
    """A bus with no readers yet. `at` names a port or slot, and is needed with several readers."""

    def __init__(self, folder, *arguments, record=True):
        self.folder = folder
        self.control_path = folder / "control"
        self.record_path = folder / "record.jsonl"
        self.allowed_rules = set()
        self._connections = {}

        command = [SLOTSIM, "--control", self.control_path, *arguments]
        if record:
            command += ["--record", self.record_path]
        self.process = Process(command, folder / "slotsim.log", stdout=subprocess.PIPE)
        with self.process.popen.stdout as output:
            exports = shlex.split(output.readline().decode())[1:]
        assert exports, f"slotsim did not start:\n{self.process.log}"
        port = dict(word.split("=", 1) for word in exports).get("SLOTSIM_USBIP_PORT")
        self.usbip_port = port and int(port)
        self.command("own")
        #: The environment that puts a program on the bus.
        self.env = {**os.environ, **self.command("environment")["environment"]}

    def _connection(self):
        """Each thread has its own, so that one can wait while another acts."""
        thread = threading.get_ident()
        if thread not in self._connections:
            with socket.socket(socket.AF_UNIX) as control:
                control.settimeout(2 * TIMEOUT)
                control.connect(str(self.control_path))
                self._connections[thread] = control.makefile("rw", encoding="utf-8")
        return self._connections[thread]

    def command(self, verb, *arguments, **options):
        self.send(verb, *arguments, **options)
        return self.receive()

    def send(self, verb, *arguments, at=None, **options):
        words = [verb, *([at] if at else []), *map(str, arguments), *option_words(options)]
        connection = self._connection()
        connection.write(shlex.join(words) + "\n")
        connection.flush()

    def receive(self):
        line = self._connection().readline()
        assert line, f"slotsim ended:\n{self.process.log}"
        reply = json.loads(line)
        if "error" in reply:
            raise SimulatorError(reply["error"])
        return reply

    def plug(self, reader="acr40t", *cards, at=None):
        """Returns the port. The cards fill the slots in order, and "" skips one."""
        return self.command("plug", reader, *cards, at=at)["port"]

    def unplug(self, at=None, linger=None):
        self.command("unplug", at=at, linger=linger)

    def replug(self, at=None, overlap=None):
        self.command("replug", at=at, overlap=overlap)

    def suspend(self, at=None, keep_power=False):
        self.command("suspend", at=at, keep_power=keep_power)

    def glitch(self, at=None, **options):
        self.command("glitch", at=at, **options)

    def notice(self, data=None, at=None):
        self.command("notice", at=at, data=data)

    def insert(self, card="t1", at=None):
        """Returns the card's serial number, which inserts the same card again after a removal."""
        return self.command("insert", card, at=at)["serial"]

    def swap(self, card="t1", at=None):
        return self.command("swap", card, at=at)["serial"]

    def remove(self, at=None):
        return self.command("remove", at=at)["serial"]

    def press(self, at=None, ms=None):
        self.command("press", at=at, ms=ms)

    def release(self, at=None):
        self.command("release", at=at)

    def keys(self, *words, at=None):
        self.command("keys", *words, at=at)

    def fault(self, kind, at=None, **options):
        self.command("fault", kind, at=at, **options)

    def clear(self, at=None):
        self.command("clear", at=at)

    def resume(self, at=None):
        self.command("resume", at=at)

    def wait(self, condition, at=None, timeout=TIMEOUT):
        self.command("wait", condition, at=at, timeout=int(timeout * 1000))

    def memory(self, action, at=None, **options):
        return self.command("memory", action, at=at, **options)

    def peek(self, offset=0, length=None, at=None, card=None):
        reply = self.memory("peek", at, offset=offset, length=length, card=card)
        return bytes.fromhex(reply["data"])

    def counters(self, at=None, reset=False):
        return self.command("counters", at=at, reset=reset)

    def reader(self, at="1-1"):
        return self.command("status", at=at)

    def slot(self, at="1-1/0"):
        return self.reader(at)["slots"][int(at.partition("/")[2] or 0)]

    def card(self, at="1-1/0"):
        return self.slot(at)["card"]

    def find_card(self, serial):
        """A card in any slot, or one of the last 256 removed."""
        return self.command("card", serial)

    def record(self, *types):
        """The entries so far, or those of the given types."""
        self.command("record", "on")  # the round trip flushes the file
        lines = self.record_path.read_text().split("\n")[:-1]
        return [entry for entry in map(json.loads, lines) if not types or entry["type"] in types]

    def apdus(self, serial=None):
        """The commands that cards have carried out, in upper-case hex."""
        return [
            entry["command"] for entry in self.record("apdu") if serial in (None, entry["serial"])
        ]

    def take_violations(self):
        """The names of the rules broken so far, which then no longer fail the test."""
        return [violation["rule"] for violation in self.command("violations")["violations"]]

    def allow(self, *rules):
        self.allowed_rules.update(rules)

    def run(self, *command, **options):
        """Runs a program on the bus to its end, capturing its output as text."""
        options = {"env": self.env, "capture_output": True, "text": True, **options}
        return subprocess.run([str(word) for word in command], timeout=TIMEOUT, **options)

    def close(self):
        """Stops the simulator, and fails if the host broke a rule that was not allowed."""
        try:
            violations = self.command("violations")["violations"]
        finally:
            status = self.process.stop()
            for connection in self._connections.values():
                connection.close()
        assert_no_sanitizer_report("slotsim", self.process.log)
        unexpected = [each for each in violations if each["rule"] not in self.allowed_rules]
        assert not unexpected, f"the host broke rules: {unexpected}"
        assert status == 0, f"slotsim ended with status {status}:\n{self.process.log}"
