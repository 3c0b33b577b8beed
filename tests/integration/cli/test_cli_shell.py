"""slotctl shell, from a pipe and on a terminal."""

import fcntl
import json
import os
import pty
import select
import signal
import subprocess
import termios

import pytest

from harness import TIMEOUT
from harness.process import SLOTCTL
from harness.streams import Lines

INCREMENT = "8010000004"
VERIFY = "002000000431323334"
IS_VERIFIED = "00200000"
UP, LEFT, END = "\x1b[A", "\x1b[D", "\x05"


@pytest.fixture(autouse=True)
def card(sim, daemon):
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")


class Pipe:
    def __init__(self, daemon):
        self.process = daemon.spawn("--json", "shell")
        self.results, self.messages = Lines(self.process.stdout), Lines(self.process.stderr)

    def send(self, line):
        print(line, file=self.process.stdin, flush=True)

    def ask(self, line):
        self.send(line)
        return self.results.json()

    def refused(self, line):
        self.send(line)
        while "error" not in (message := self.messages.json()):
            pass
        return message["error"]


class Terminal:
    def __init__(self, daemon, cleanup, home):
        if "libedit" not in subprocess.check_output(["readelf", "-d", SLOTCTL], text=True):
            pytest.skip("slotctl is built without libedit")
        self.master, self.slave = pty.openpty()
        cleanup.callback(os.close, self.master)
        cleanup.callback(os.close, self.slave)
        env = {**daemon.env, "HOME": str(home), "XDG_STATE_HOME": "", "TERM": "xterm"}
        self.process = daemon.spawn(
            "--json", "shell", stdin=self.slave, stderr=self.slave, env=env, start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        )
        self.results = Lines(self.process.stdout)
        self.screen = b""

    def expect(self, text):
        while text not in self.screen:
            assert select.select([self.master], [], [], TIMEOUT)[0], self.screen
            self.screen += os.read(self.master, 4096)
        self.screen = self.screen.partition(text)[2]

    def type(self, keys):
        self.expect(b"slotctl> ")
        os.write(self.master, keys.encode())

    def ask(self, keys):
        self.type(keys + "\r")
        return self.results.json()


def test_each_line_is_answered_in_one_session(sim, daemon):
    shell = Pipe(daemon)
    assert shell.ask(VERIFY)["sw"] == "9000"
    assert "busy" in daemon.slotctl("--json", "--timeout", 0, "reset", status=1).stderr
    assert "line 2: 'zz' is not hex" in shell.refused("zz")["message"]
    assert shell.ask(IS_VERIFIED + "  # still?")["sw"] == "9000"
    assert shell.ask("RESET")["atr"].startswith("3B")
    assert shell.ask(IS_VERIFIED)["sw"] == "63C3"
    shell.send("exit")
    assert shell.process.wait(TIMEOUT) == 1


def test_text_is_that_of_a_script(daemon):
    text = "\ufeffreset\r\n\r\n00 20 00 00 04 \\\r31 32 33 34\n00200000"
    assert daemon.slotctl("shell", input=text).stdout == daemon.slotctl(
        "script", "-", input=text).stdout


@pytest.mark.parametrize("bad", ["00 2X \\", "00\x0020 \\", "0" * 600_000 + " \\"],
                         ids=["hex", "binary", "long"])
def test_the_rest_of_a_bad_command_is_not_sent(sim, daemon, bad):
    result = daemon.slotctl("shell", input=f"{bad}\n{INCREMENT}\n{IS_VERIFIED}\n80 10 \\", status=1)
    assert "line 1: " in result.stderr and "line 4: the file ends inside" in result.stderr
    assert sim.apdus() == [IS_VERIFIED]


def test_lines_reach_no_other_card_until_a_reset(sim, daemon):
    shell = Pipe(daemon)
    shell.ask(INCREMENT)
    sim.remove()
    daemon.slotctl("wait", "--removal")
    sim.insert("t0")
    daemon.slotctl("wait")
    for _ in range(2):
        error = shell.refused(INCREMENT)
        assert (error["outcome"], error["repeatable"]) == ("not_sent", False)
    assert shell.ask("reset")["atr"].startswith("3B17")
    assert shell.ask(INCREMENT)["data"] == "00000001"


def test_a_piped_shell_ends_by_the_signal_and_leaves_no_pin(daemon):
    shell = Pipe(daemon)
    shell.ask(VERIFY)
    shell.process.send_signal(signal.SIGINT)
    assert shell.process.wait(TIMEOUT) == -signal.SIGINT
    assert json.loads(daemon.slotctl("--json", "shell", input=IS_VERIFIED).stdout)["sw"] == "63C3"


def test_editing_and_a_history_without_secrets(sim, daemon, cleanup, tmp_path):
    terminal = Terminal(daemon, cleanup, tmp_path)
    assert terminal.ask(f"80100004{LEFT}{LEFT}00{END} # PIN 1234")["data"] == "00000001"
    assert terminal.ask(VERIFY)["sw"] == "9000"
    terminal.ask("80F1000004 31323334")
    terminal.type("00200000 04 3132333\r")
    assert terminal.ask(UP)["data"] == "00000002"

    terminal.type("8010")
    terminal.expect(b"8010")
    os.write(terminal.master, b"\x03")
    assert terminal.ask(IS_VERIFIED)["sw"] == "9000"
    terminal.type("\x04")
    assert terminal.process.wait(TIMEOUT) == 0
    assert termios.tcgetattr(terminal.slave)[3] & termios.ICANON

    history = tmp_path / ".local/state/slotctl/history"
    assert history.read_text().split()[1:] == [INCREMENT, IS_VERIFIED]
    assert history.stat().st_mode & 0o777 == 0o600
    again = Terminal(daemon, cleanup, tmp_path)
    assert again.ask(UP + UP)["data"] == "00000003"
    again.type("")
    again.process.terminate()
    assert again.process.wait(TIMEOUT) == -signal.SIGTERM
    assert termios.tcgetattr(again.slave)[3] & termios.ICANON
