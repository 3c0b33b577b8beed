"""What slotctl does before it reaches a daemon: help, wrong usage, bad input, a given ATR."""

import json
import re
import socket
from subprocess import PIPE

import pytest

from harness.cli import lone_slotctl, without_privileges


def test_every_command_has_help():
    overview = lone_slotctl("--help").stdout
    commands = re.findall(r"^  ([a-z]+(?: [a-z-]+)?)  ", overview, re.M)
    assert {"list", "monitor", "transmit", "reader led", "doctor", "trace"} <= set(commands)
    for command in commands:
        text = lone_slotctl(*command.split(), "--help").stdout
        assert text.startswith(f"Usage: slotctl {command} ")
        assert max(map(len, text.splitlines())) <= 100
    assert "Usage: slotctl reader led" in lone_slotctl("help", "reader", "led").stdout
    assert re.fullmatch(r"slotctl \d+\.\d+\.\d+\n", lone_slotctl("--version").stdout)


@pytest.mark.parametrize("arguments, message", [
    ("", "name a command"),
    ("lisst", "unknown command 'lisst'"),
    ("reader", "'reader' needs one of: info, led"),
    ("reader lde", "unknown command 'reader lde'; 'reader' needs one of: info, led"),
    ("info", "did you mean 'memory info' or 'reader info'?"),
    ("--chip sle4442 memory read", "a command's own options go after its name"),
    ("memory write --chip sle4442 --data CA FE", "'FE'; quote hex that has spaces"),
    ("memory read --chip sle4442 --offset 1F", "such as 32 or 0x20, not '1F'"),
    ("list --verbose", "unknown option --verbose"),
    ("list extra", "unexpected argument 'extra'"),
    ("list --slot", "--slot needs a value"),
    ("--timeout soon wait", "--timeout takes seconds"),
    ("monitor --type card_gone", "unknown event type 'card_gone'; choose from: slot_state"),
    ("monitor --since -1", "--since takes a number"),
    ("transmit", "'transmit' needs HEX..."),
    ("transmit 0084000008 00A4O400", "'00A4O400' is not hex"),
    ("transmit 00A4040007A000", "APDU 1: Lc announces 7 bytes of data, but 2 follow"),
    ("transmit 00 A4 04 00 03 A00000", "quote one that has spaces"),
    ("transmit --expect 90 0084000008", "--expect takes"),
    ("reset lukewarm", "choose from: warm, cold, off"),
    ("reader led pink", "choose from: green, red, blue, off"),
    ("reader voltage 9", "unknown voltage sequence '9'"),
])
def test_wrong_usage_is_explained(arguments, message):
    result = lone_slotctl(*arguments.split(), status=2)
    assert message in result.stderr and result.stdout == ""
    error = json.loads(lone_slotctl("--json", *arguments.split(), status=2).stderr)["error"]
    assert message in error["message"] and error["code"] == "usage"


@pytest.mark.parametrize("command", [
    "list", "monitor", "wait", "atr", "transmit 0084000008", "reset", "reader info", "status",
    "metrics", "trace",
])
def test_without_a_daemon_it_says_how_to_start_one(command):
    result = lone_slotctl(*command.split(), status=1)
    assert "slotd is not running at /nonexistent; start it with" in result.stderr
    assert result.stdout == ""


def test_without_permission_it_names_the_group(sim):
    path = sim.folder / "closed.sock"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        path.chmod(0)
        result = lone_slotctl("list", status=1, socket=path, prefix=without_privileges())
    assert f"no permission to open {path}; add this user to the group slotd" in result.stderr


def test_a_given_atr_is_explained():
    report = json.loads(lone_slotctl("--json", "atr", "3b:80:80:01:01").stdout)
    assert (report["atr"], report["valid"]) == ("3B80800101", True)
    assert report["protocols"] == ["T=0", "T=1"]
    assert [field["name"] for field in report["fields"]] == ["TS", "T0", "TD1", "TD2", "TCK"]

    result = lone_slotctl("atr", "3B", "80", "80", "01", "02", status=1)
    assert re.search(r"^TCK +02 +check byte: should be 01$", result.stdout, re.M)
    assert "TCK is wrong" in result.stderr


def test_a_script_that_cannot_be_read_is_named(tmp_path):
    assert "No such file" in lone_slotctl("script", tmp_path / "gone", status=1).stderr
    assert "Is a directory" in lone_slotctl("script", tmp_path, status=1).stderr
    assert "at most 8 MiB" in lone_slotctl("script", "/dev/zero", status=1).stderr


def test_a_result_that_cannot_be_written_is_a_failure():
    with open("/dev/full", "w") as full:
        result = lone_slotctl(
            "atr", "3B00", status=1, capture_output=False, stdout=full, stderr=PIPE
        )
    assert "could not be written" in result.stderr
