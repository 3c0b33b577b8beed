"""The CT-API drop-in."""

import contextlib
import random

import pytest

from harness import wait_until
from harness.dropins import CTAPI
from harness.wire import Client, code, commands

ICC1, CT, HOST, ICC2 = range(4)
ERRORS = {-1: "INVALID", -8: "CT", -10: "TRANS", -11: "MEMORY", -128: "HTSI"}
T0_ATR = "3B1718736C6F7473696D"
HISTORICAL = b"slotsim".hex().upper()
SERIAL, STATUS, REQUEST, EJECT = "80CA000004", "2013008000", "2012010000", "20150100"


class Terminal:
    def __init__(self, agent, ctn, port):
        self.agent, self.ctn = agent, ctn
        assert agent.invoke("CT_init", ctn, port) == (0,)

    def start(self, command, dad=CT, capacity=300):
        """Returns a function that waits for the response in hex, or the error's name."""
        data = bytes.fromhex(command)
        end = self.agent.launch(
            "CT_data", self.ctn, ("uint8", dad), ("uint8", HOST), len(data), data,
            ("uint16", capacity), ("buffer", capacity),
        )

        def finish():
            result, *addresses, size, response = end()
            if result != 0:
                assert size == 0
                return ERRORS[result]
            assert addresses == [HOST, dad]
            return response[:size].hex().upper()
        return finish

    def send(self, *arguments, **options):
        return self.start(*arguments, **options)()


@pytest.fixture
def connect(cleanup):
    return lambda daemon: cleanup.enter_context(contextlib.closing(Client(daemon.socket_path)))


def test_a_cards_visit(sim, start_daemon, start_pcsc, connect):
    sim.plug("acr38x")
    daemon = start_daemon()
    terminal, native = Terminal(start_pcsc(daemon, CTAPI), 7, 0), connect(daemon)
    assert terminal.send("2011000000") == "9000"
    assert terminal.send(STATUS) == "009000"
    assert terminal.send(REQUEST) == "6200"
    assert terminal.send("2011010100") == "6400"

    request = terminal.start("20120101011E00")
    sim.insert("t0")
    assert request() == T0_ATR + "9001"
    assert terminal.send(STATUS) == "059000"
    assert terminal.send(REQUEST) == "6201"
    assert terminal.send("2011010200") == HISTORICAL + "9001"
    assert terminal.send(SERIAL, ICC1) == native.apdu(SERIAL) == "000000019000"
    assert terminal.send("80EE000002CAFE00", ICC1) == "CAFE9000"
    assert terminal.send("80EE000002CAFE", ICC1) == "6102"
    assert terminal.send(SERIAL, ICC1, capacity=5) == "MEMORY"

    native.ok(reset={"disposition": "DISPOSITION_RESET"})
    assert terminal.send(SERIAL, ICC1) == "TRANS"
    assert terminal.send(STATUS) == "039000"
    assert terminal.send(REQUEST) == "9001"
    assert terminal.send(EJECT) == "9000"
    assert not sim.slot()["powered"]
    assert terminal.send(SERIAL, ICC1) == "TRANS"
    assert terminal.send(EJECT + "0101") == "6200"
    eject = terminal.start(EJECT + "0380011E")
    sim.remove()
    assert eject() == "9001"

    sim.insert("sle4442")
    assert terminal.send("20120101011E00") == "A2131091" + "9000"
    assert terminal.send("FFA400000106", ICC1) == "9000"
    assert terminal.send("FFB0000002", ICC1) == "A2139000"

    daemon.kill()
    assert terminal.send(STATUS) == "HTSI"
    daemon.start()
    assert terminal.send("FFB0000002", ICC1) == "TRANS"
    assert terminal.send("2011010200") == "1091" + "9000"
    sim.unplug()
    wait_until(lambda: terminal.send(STATUS) == "CT")


def test_terminals_units_and_mistakes(sim, start_daemon, start_pcsc, connect):
    sim.plug("acr38x", "t1,mute")
    sim.plug("acr33u", "t0", "t1")
    daemon = start_daemon()
    agent, native = start_pcsc(daemon, CTAPI, SLOTD_CTAPI_EXCLUSIVE="1"), connect(daemon)
    first, second = Terminal(agent, 1, 1), Terminal(agent, 2, 2)
    assert agent.invoke("CT_init", 1, 2) == (-1,)
    assert agent.invoke("CT_init", 3, 3) == (-8,)
    assert agent.invoke("CT_close", 3) == (-1,)
    assert agent.invoke("CT_data", 1, None, None, 0, None, None, None) == (-1,)

    assert first.send(REQUEST) == "6400"
    assert first.send(SERIAL, ICC2) == "INVALID"
    maker = bytes.fromhex(first.send("2013004600"))
    assert maker.startswith(b"ZZSLDSLOTD") and len(maker) == 17
    for command, status in [
        ("2011", "6700"), ("201201000301", "6700"), ("2012010002800100", "6700"),
        ("2011000001AA", "6700"), ("00110000", "6E00"), ("20160000", "6D00"), ("20140000", "6D00"),
        ("20110200", "6A00"), ("20110103", "6A00"), ("20120000", "6A00"), ("20130047", "6A00"),
    ]:
        assert first.send(command) == status, command

    assert second.send("2013008100") == "8105" + "0102030405" + "9000"
    assert second.send("2012020200") == HISTORICAL + "9001"
    assert second.send(STATUS) == "8005" + "0305000000" + "9000"
    assert second.send("2013028000") == "059000"
    assert second.send(SERIAL, ICC2) == "000000039000"
    assert second.send("80CA", ICC2) == "INVALID"
    assert code(native.call(slot="1-2/1", transmit=commands(SERIAL))) == "EXCLUSIVE"

    assert agent.invoke("CT_close", 2) == (0,)
    assert second.send(STATUS) == "INVALID"
    assert not sim.slot("1-2/1")["powered"]
    assert native.apdu(SERIAL, slot="1-2/1") == "000000039000"


def test_any_terminal_command_gets_a_status_word(sim, start_daemon, start_pcsc):
    sim.plug("acr33u", "t1", "t0")
    terminal, dice = Terminal(start_pcsc(start_daemon(), CTAPI), 0, 0), random.Random(1)
    seen = set()
    for _ in range(300):
        # No byte of the data can be taken for a time to wait.
        data = bytes(dice.choices([0x00, 0x01, 0x02, 0x50], k=dice.choice([0, 0, 2, 3, 5])))
        command = bytes([
            0x20, dice.randint(0x10, 0x16), dice.randint(0, 6),
            dice.choice([0, 1, 2, 3, 0x46, 0x80, 0x81, 0xF1]), len(data), *data,
        ])
        seen.add(terminal.send(command[:dice.choice([3, 4, 7, 99, 99])].hex())[-4:])
    assert seen == {"9000", "9001", "6200", "6201", "6400", "6700", "6A00", "6D00"}
