"""A simulator, a daemon and clients of given versions, driven through their command lines."""

import contextlib
import json
import os
import subprocess
import tempfile
from pathlib import Path

from harness import TIMEOUT, Daemon
from harness.process import Process


class Terminal(contextlib.ExitStack):
    """Each of `readers` is a reader and its cards, as in "acr33u t0 t1"."""

    def __init__(self, version, *readers, config=b""):
        super().__init__()
        self.version = version
        with contextlib.ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
            self._start_simulator(stack)
            for reader in readers:
                self.slotsim("plug", *reader.split())
            self.daemon = Daemon(self, program=version.slotd)
            self.daemon.config_path.write_bytes(config)
            self.daemon.env["LD_LIBRARY_PATH"] = str(version.libslotd.parent)
            stack.callback(self.daemon.close)
            self.daemon.start()
            self.push(stack.pop_all())

    def _start_simulator(self, stack):
        command = [self.version.slotsim, "--control", self.folder / "control",
                   "--record", self.folder / "record"]
        simulator = Process(command, self.folder / "slotsim.log", stdout=subprocess.PIPE)
        stack.callback(simulator.stop)
        with simulator.popen.stdout as output:
            assert output.readline(), f"slotsim did not start:\n{simulator.log}"
        self.env = {**os.environ, **self.slotsim("environment")["environment"]}

    def slotsim(self, *words):
        """Returns the reply, or {"error"}."""
        command = [self.version.slotsim, "--control", self.folder / "control", *map(str, words)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
        return {"error": result.stderr} if result.returncode else json.loads(result.stdout or "{}")

    def slotctl(self, *words):
        """Returns {"status", "output", "messages"}, the last two as lists of JSON values."""
        result = subprocess.run(
            [self.version.slotctl, "--json", *map(str, words)], env=self.daemon.env,
            stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=TIMEOUT,
        )
        return {"status": result.returncode, "output": json_values(result.stdout),
                "messages": json_values(result.stderr)}

    def insert(self, card, slot="1-1/0", wait=True):
        """Puts a card into the slot, in place of any other, and waits until it is ready."""
        self.slotsim("remove", slot)
        if wait:
            self.slotctl("wait", "--removal", "--slot", slot)
        reply = self.slotsim("insert", slot, card)
        if wait:
            self.slotctl("wait", "--slot", slot)
        return reply

    def record(self):
        self.slotsim("record", "on")  # The round trip flushes the file.
        lines = (self.folder / "record").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines]


def json_values(text):
    """Text that is not JSON, such as a complaint of the loader, stays a string."""
    values = []
    while text := text.lstrip():
        try:
            value, end = json.JSONDecoder().raw_decode(text)
        except json.JSONDecodeError:
            value, end = text, len(text)
        values.append(value)
        text = text[end:]
    return values


def leaves(value, path=""):
    """Yields the path and the value of all that is neither an object nor a list."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from leaves(member, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for index, member in enumerate(value):
            yield from leaves(member, f"{path}[{index}]")
    else:
        yield path, value


def changes(old, new):
    """What `old` holds and `new` does not. Additions are no change."""
    now = dict(leaves(new))
    return [f"{path} was {value!r:.200}, and is {now.get(path, 'gone')!r:.200}"
            for path, value in leaves(old) if path not in now or now[path] != value]
