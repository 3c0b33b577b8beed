"""The user's own card as a program. The test itself plays the emulator."""

import importlib.util
import json
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from harness import SimulatorError
from harness.process import TIMEOUT

OFF, ON, RESET, GET_ATR = "00", "01", "02", "04"
T0_ATR, T1_ATR = "3B00", "3B8081 31FE45 8B"
READ = "00B0000002"

VICC = Path("/usr/bin/vicc")
# Debian installs vicc's module off the path, and its crypto library under another name.
START_VICC = f"""
import runpy, sys, Cryptodome
sys.modules["Crypto"] = Cryptodome
sys.path.append("/usr/lib/python3/site-packages/virtualsmartcard")
runpy.run_path("{VICC}", run_name="__main__")
"""


class Emulator:
    def __init__(self, path, atr):
        self.atr = atr
        self.controls = []
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(TIMEOUT)
        self.socket.connect(str(path))

    def receive(self):
        header = self.socket.recv(2, socket.MSG_WAITALL)
        return header and self.socket.recv(*struct.unpack(">H", header)).hex().upper()

    def send(self, text):
        data = bytes.fromhex(text)
        self.socket.sendall(struct.pack(">H", len(data)) + data)

    def greet(self):
        assert self.receive() == GET_ATR
        self.send(self.atr)

    def next_command(self):
        """Serves the controls that come first."""
        while len(message := self.receive()) == 2:
            if message == GET_ATR:
                self.send(self.atr)
            else:
                self.controls.append(message)
        return message


@pytest.fixture
def vpcd(sim):
    """The description of a card that `start_emulator` connects to."""
    return f"vpcd,path={sim.folder}/vpcd,timeout=600000"


@pytest.fixture
def start_emulator(sim, client, cleanup):
    def start(atr=T1_ATR):
        emulator = Emulator(sim.folder / "vpcd", atr)
        cleanup.callback(emulator.socket.close)
        emulator.greet()
        client.wait_card()
        return emulator
    return start


def finish(process):
    """The answer in hex, or the error's code and outcome."""
    output, errors = process.communicate(timeout=TIMEOUT)
    if process.returncode == 0:
        return "".join(answer["data"] + answer["sw"] for answer in json.loads(output))
    error = json.loads(errors)["error"]
    return error["code"], error["outcome"]


@pytest.mark.parametrize("reader", ["acr38x", "acr33u", "acr30u", "generic"])
@pytest.mark.parametrize("atr, seen", [(T0_ATR, "80EE000001AA"), (T1_ATR, "80EE000001AA02")])
def test_a_command_reaches_the_emulator_once(sim, daemon, vpcd, start_emulator, reader, atr, seen):
    sim.plug(reader, vpcd)
    emulator = start_emulator(atr)
    process = daemon.spawn("--json", "transmit", "--follow", "80EE000001AA02")
    assert emulator.next_command() == seen
    emulator.send("BBCC9000")
    assert finish(process) == "BBCC9000"
    assert emulator.controls == [ON]
    assert sim.apdus() == [seen] and sim.counters()["apdus"] == 1


def test_resets_reach_the_emulator(sim, daemon, vpcd, start_emulator):
    sim.plug("acr38x", vpcd)
    emulator = start_emulator()
    daemon.slotctl("reset", "warm")
    daemon.slotctl("reset", "cold")
    daemon.spawn("transmit", READ)
    assert emulator.next_command() == READ
    assert emulator.controls == [ON, RESET, OFF, ON]


def test_the_card_comes_and_goes_with_its_emulator(sim, daemon, vpcd, start_emulator):
    sim.plug("acr40t", vpcd)
    sim.replug()
    assert sim.card() is None
    emulator = start_emulator()
    process = daemon.spawn("--json", "transmit", READ)
    assert emulator.next_command() == READ
    emulator.socket.close()
    assert finish(process) == ("no_card", "unknown")
    assert sim.card() is None and sim.apdus() == [READ]

    assert sim.find_card(1)["connected"] is False
    start_emulator(T0_ATR)
    assert daemon.json("wait")["atr"] == T0_ATR


@pytest.mark.parametrize("atr", [T0_ATR, T1_ATR])
def test_a_hung_emulator_is_a_mute_card(sim, daemon, vpcd, start_emulator, atr):
    sim.plug("acr38x", vpcd.replace("600000", "50,busy-interval=10"))
    emulator = start_emulator(atr)
    assert emulator.receive() == ON
    emulator.greet()
    assert finish(daemon.spawn("--json", "transmit", READ)) == ("card_mute", "unknown")
    assert finish(daemon.spawn("--json", "transmit", READ)) == ("card_mute", "not_sent")

    assert [emulator.receive(), emulator.receive()] == [READ, OFF]
    emulator.send("9000")
    assert daemon.json("reset", "cold")["state"] == "ready"


def test_an_empty_answer_is_none(sim, daemon, vpcd, start_emulator):
    sim.plug("acr33u", vpcd)
    emulator = start_emulator()
    process = daemon.spawn("--json", "transmit", READ)
    assert emulator.next_command() == READ
    emulator.send("")
    assert finish(process) == ("card_mute", "unknown")


def test_a_late_answer_goes_to_no_other_command(sim, daemon, vpcd, start_emulator):
    sim.plug("acr38x", vpcd)
    emulator = start_emulator()
    process = daemon.spawn("--json", "transmit", READ)
    assert emulator.next_command() == READ
    sim.remove()
    assert finish(process) == ("no_card", "unknown")

    sim.insert(1)
    daemon.slotctl("wait")
    process = daemon.spawn("--json", "transmit", READ)
    sim.wait("working")
    emulator.send("11119000")
    assert emulator.next_command() == READ
    emulator.send("22229000")
    assert finish(process) == "22229000"


def test_a_slow_emulator_holds_up_no_other_reader(sim, daemon, vpcd, start_emulator):
    sim.plug("acr38x", vpcd + ",busy-interval=1")
    emulator = start_emulator()
    process = daemon.spawn("--json", "--slot", "1-1/0", "transmit", READ)
    assert emulator.next_command() == READ
    sim.plug("acr40t", "t1")
    daemon.slotctl("--slot", "1-2/0", "wait")
    daemon.slotctl("--slot", "1-2/0", "transmit", "--expect", "9000", "8010000004")
    emulator.send("11119000")
    assert finish(process) == "11119000"


def test_a_tear_after_the_emulator_has_answered(sim, daemon, vpcd, start_emulator):
    sim.plug("acr33u", vpcd)
    emulator = start_emulator()
    sim.fault("pull")
    process = daemon.spawn("--json", "transmit", READ)
    assert emulator.next_command() == READ
    emulator.send("11119000")
    assert finish(process) == ("no_card", "unknown")
    assert emulator.receive() == OFF
    assert [entry["response"] for entry in sim.record("apdu")] == ["11119000"]


@pytest.mark.parametrize("messages", [[""], ["3B" * 65], [T0_ATR, "9000"]])
def test_an_emulator_that_talks_nonsense_is_dropped(sim, vpcd, messages):
    sim.plug("acr40t", vpcd)
    emulator = Emulator(sim.folder / "vpcd", None)
    with emulator.socket:
        assert emulator.receive() == GET_ATR
        for message in messages:
            emulator.send(message)
        assert emulator.receive() == b""
    assert sim.card() is None


def test_where_it_listens(sim, vpcd):
    sim.plug("acr33u", vpcd, "vpcd,port=0")
    assert (sim.folder / "vpcd").stat().st_mode & 0o777 == 0o600
    listening = f":{sim.find_card(2)['port']:04X} 00000000:0000 0A"
    lines = [line for line in Path("/proc/net/tcp").read_text().splitlines() if listening in line]
    assert len(lines) == 1 and "0100007F" + listening in lines[0]

    with pytest.raises(SimulatorError, match="holds a card"):
        sim.insert("t1")
    assert sim.remove() == 1
    with pytest.raises(SimulatorError, match="card 1 listens there"):
        sim.insert(vpcd)
    with pytest.raises(SimulatorError, match="either path=SOCKET or port=N"):
        sim.insert(vpcd + ",port=0")


@pytest.mark.skipif(
    not VICC.exists() or not importlib.util.find_spec("Cryptodome"),
    reason="needs vsmartcard-vpicc and python3-pycryptodome",
)
def test_vsmartcards_own_emulator(sim, daemon, client):
    sim.plug("acr38x", "vpcd,port=0,timeout=600000")
    vicc = daemon.spawn(
        "-B", "-c", START_VICC, "--type", "iso7816", "--hostname", "127.0.0.1",
        "--port", sim.find_card(1)["port"], program=sys.executable, stderr=subprocess.STDOUT,
    )
    client.wait_card()
    challenge = client.apdu("0084000008", follow=True)
    assert len(challenge) == 20 and challenge.endswith("9000")
    assert client.apdu("002000000431323334") == "9000"
    vicc.kill()
    client.ok(wait_card={"removal": True})
