"""The PC/SC call flows of ACS's manuals: section 8 of the ACR38x's, section 3 of the ACR30U's."""

import collections
import random
import re
from pathlib import Path

import pytest

from harness.dropins import DIRECT, EXCLUSIVE, LEAVE, RAW, SHARED, T0, UNPOWER, State

HEADER = Path(__file__).parents[3] / "client/pcsc/slotd-acr30.h"
ACS = {name: int(value, 16) for name, value in re.findall(r"e (\w+) (0x\w+)", HEADER.read_text())}
ACS["CT_GPM103"] = ACS["CT_SLE4406"]
SET_CARD_TYPE = ACS["IOCTL_SMARTCARD_SET_CARD_TYPE"]
DONE, FAILED, UNSUPPORTED = "", "NOT_TRANSACTED", "UNSUPPORTED_FEATURE"


def test_selecting_a_card_type_on_the_acr38x(sim, start_daemon, start_pcsc):
    sim.plug("acr38x", "sle4442")
    pcsc = start_pcsc(start_daemon())
    result, context = pcsc.call("EstablishContext", 0, None, None, ("dword", 0))
    result, names, _ = pcsc.call("ListReaders", context, None, ("buffer", 64), ("dword", 64))
    reader = names.split(b"\0")[0].decode()
    card = pcsc.connect(context, reader, SHARED, T0)
    # The manual's program never fills its SCARD_IO_REQUEST in.
    assert pcsc.transmit(card, "FFA400000106", protocol=0xDEADBEEF, capacity=255) == "9000"
    assert pcsc.transmit(card, "FFB0000004", protocol=T0) == "A21310919000"
    assert pcsc.call("Disconnect", card, UNPOWER) == "OK"
    assert not sim.slot()["powered"]

    # Selecting a processor card's type resets it, which must not be held against the sender.
    sim.remove()
    pcsc.wait_state(context, reader, State.EMPTY)
    sim.insert("t0")
    pcsc.wait_state(context, reader, State.PRESENT)
    card = pcsc.connect(context, reader, SHARED, T0)
    assert pcsc.transmit(card, "FFA40000010C", protocol=T0) == "9000"
    assert pcsc.transmit(card, "80CA000004", protocol=T0) == "000000029000"
    assert pcsc.call("ReleaseContext", context) == "OK"


class Program:
    """One that was written for the ACR30U."""

    def __init__(self, sim, pcsc):
        self.sim, self.pcsc = sim, pcsc
        self.context = pcsc.context()
        self.reader = pcsc.readers(self.context)[0]
        self.card = None

    def start(self, card, card_type):
        """The flow of 3.1, with a new card. Without a type it is the example of 3.2.7."""
        pcsc = self.pcsc
        if self.card:
            assert pcsc.call("Disconnect", self.card, UNPOWER) == "OK"
            self.sim.remove()
            pcsc.wait_state(self.context, self.reader, State.EMPTY)
        direct = pcsc.connect(self.context, self.reader, DIRECT, 0)
        number = ACS[card_type].to_bytes(4, "little").hex() if card_type else ""
        assert pcsc.control(direct, SET_CARD_TYPE, "7F000000") == "CARD_UNSUPPORTED"
        assert pcsc.control(direct, SET_CARD_TYPE, number) == DONE
        assert pcsc.call("Disconnect", direct, LEAVE) == "OK"
        self.sim.insert(card)
        pcsc.wait_state(self.context, self.reader, State.PRESENT)
        self.connect()

    def connect(self):
        result, self.card, protocol = self.pcsc.try_connect(
            self.context, self.reader, EXCLUSIVE, RAW
        )
        assert (result, protocol) == ("OK", RAW)

    def send(self, instruction, address, data):
        """`data` is hex, or for ACI_READ a length."""
        tail = f"{data:02X}" if isinstance(data, int) else f"{len(data) // 2:02X}{data}"
        command = f"00{ACS['ACI_' + instruction]:02X}{address:04X}{tail}"
        return self.pcsc.transmit(self.card, command, protocol=RAW)


def check_i2c(program):
    data = bytes(range(40)).hex().upper()
    for card, card_type in [("at24c02", "CT_IIC_AUTO"), ("at24c16", "CT_IIC_16K")]:
        program.start(card, card_type)
        assert program.send("WRITE", 0x0D, data) == DONE
        assert program.send("READ", 0x10, 0x20) == data[6:70]
        assert program.sim.peek(0x0C, 42).hex().upper() == f"FF{data}FF"
    assert program.send("WRITE", 0x7FE, "CAFE") == DONE
    assert program.sim.peek(0x7FE, 2) == b"\xCA\xFE"
    for instruction in ("WRITEP", "PCODE", "CCODE"):
        assert program.send(instruction, 0, "FFFFFF") == UNSUPPORTED
    assert program.send("READ", 0x7FF, 2) == "INVALID_PARAMETER"
    assert program.send("READ", 0, 0) == "INVALID_PARAMETER"


def check_sle4432_and_sle4442(program):
    program.start(f"sle4432,protect=0-3,memory=0x16:{'FF' * 6}", "CT_SLE4432")
    assert program.send("READ", 0, 4) == "A2131091" + "F0"
    assert program.send("WRITE", 0x1C, "0102030405") == DONE
    assert program.send("WRITEP", 0x1D, "0203") == DONE
    assert program.send("WRITEP", 0x1F, "99") == FAILED
    assert program.send("READ", 0x16, 12) == "FF" * 6 + "0102030405FF" + "7FFE"
    assert program.send("READ", 0x20, 2) == "05FF"
    assert program.send("WRITE", 0x1D, "00") == FAILED
    assert program.send("PCODE", 0, "FFFFFF") == UNSUPPORTED

    program.start("sle4442,code=123456", None)
    assert program.send("WRITE", 0x40, "AA") == FAILED
    assert program.send("PCODE", 0, "000000") == "03" + "000000"
    assert program.send("PCODE", 0, "000001") == "01" + "000000"
    assert program.send("PCODE", 0, "123456") == "07" + "123456"
    assert program.send("WRITE", 0x40, "AA") == DONE
    assert program.send("CCODE", 0, "654321") == DONE
    assert program.send("WRITE", 0x41, "BB") == DONE
    assert program.send("READ", 0x40, 2) == "AABB"

    # The code goes with the connection.
    assert program.pcsc.call("Disconnect", program.card, LEAVE) == "OK"
    program.connect()
    assert program.send("WRITE", 0x40, "CC") == FAILED
    assert program.send("PCODE", 0, "654321") == "07" + "654321"


def check_sle4418_and_sle4428(program):
    program.start("sle4418", "CT_SLE4418")
    assert program.send("WRITE", 0x200, "1122") == DONE
    assert program.send("WRITEP", 0x201, "22") == DONE
    assert program.send("READ", 0x200, 8) == "1122" + "FF" * 6 + "FD"
    assert program.send("READ", 0x1F9, 9) == "FF" * 7 + "1122" + "FFFE"
    assert len(program.send("READ", 0, 223)) == 2 * (223 + 28)

    program.start("sle4428,code=1234", "CT_SLE4428")
    assert program.send("PCODE", 0, "0000") == "7F" + "0000"
    assert program.send("PCODE", 0, "1234") == "FF" + "1234"
    assert program.send("WRITE", 0x300, "77") == DONE
    assert program.send("WRITEP", 0x300, "77") == DONE
    assert program.send("READ", 0x300, 1) == "77" + "FE"
    assert program.send("CCODE", 0, "4321") == UNSUPPORTED
    assert program.send("WRITE", 0x3FE, "4321") == DONE
    assert program.sim.peek(0x3FE, 2) == b"\x43\x21"

    program.start("sle4428,tries=0", "CT_SLE4428")
    assert program.send("PCODE", 0, "FFFF") == "00" + "0000"
    program.start("sle4442", "CT_SLE4428")
    assert program.send("READ", 0, 1) == "CARD_UNSUPPORTED"


def check_sle4406_and_gpm103(program):
    carry = ACS["ACM_WRITEC"] << 8
    for chip in ("sle4406", "gpm103"):
        program.start(f"{chip},stages=0000007F0F", f"CT_{chip.upper()}")
        assert program.send("READ", 8, 5) == "0000007F0F"
        assert program.send("WRITE", 12, "F3") == DONE
        assert program.send("READ", 12, 1) == "03"
        assert program.send("WRITE", carry | 11, "3F") == DONE
        assert program.send("READ", 11, 2) == "3FFF"
        assert program.send("WRITEP", 0, "00") == UNSUPPORTED

        program.start(f"{chip},mode=transport,code=123456,memory=5:FF", f"CT_{chip.upper()}")
        assert program.send("PCODE", 9, "000000") == FAILED
        assert program.send("PCODE", 9, "123456") == DONE
        assert program.send("WRITE", 5, "5A") == DONE
        assert program.sim.peek(5, 1) == b"\x5A"


@pytest.mark.parametrize("reader", ["acr30u", "acr38x", "acr40t"])
def test_the_acr30u_interface(sim, start_daemon, start_pcsc, reader):
    sim.plug(reader)
    program = Program(sim, start_pcsc(start_daemon(), PCSCLITE_DEBUG="1"))
    check_i2c(program)
    check_sle4432_and_sle4442(program)
    check_sle4418_and_sle4428(program)
    if reader == "acr40t":
        program.start("sle4406", "CT_SLE4406")
        assert program.send("READ", 8, 5) == UNSUPPORTED
    else:
        check_sle4406_and_gpm103(program)
    assert "wrong_chip" in program.pcsc.process.log


def test_a_write_that_is_passed_over_is_no_success(sim, start_daemon, start_pcsc):
    sim.plug("acr38x")
    program = Program(sim, start_pcsc(start_daemon()))
    program.start("sle4428,atr=3B00", "CT_SLE4428")
    assert program.send("PCODE", 0, "FFFF") == "FFFFFF"
    assert program.send("WRITE", 0x3FC, "11FF") == DONE
    assert program.send("WRITE", 0x3FC, "2200") == FAILED
    assert sim.peek(0x3FC, 2) == b"\x22\xFF"


def test_the_acr30u_interface_through_the_bridge(sim, start_daemon, start_bridge, start_stock):
    sim.plug("acr38x")
    program = Program(sim, start_stock(start_bridge(start_daemon())))
    check_i2c(program)
    check_sle4432_and_sle4442(program)


def test_random_commands_change_a_card_only_as_they_report(sim, start_daemon, start_pcsc):
    sim.plug("acr30u")
    program, dice = Program(sim, start_pcsc(start_daemon())), random.Random(1)
    program.start("sle4432", "CT_SLE4432")
    image, results = bytearray(sim.peek()), collections.Counter()
    for _ in range(300):
        address, length = dice.randint(32, 300), dice.choice([0, 1, 7, 40, 255])
        instruction = dice.randint(ACS["ACI_READ"], ACS["ACI_WRITEP"])
        data = dice.randbytes(dice.choice([0, length, length + 1]))
        command = f"00{instruction:02X}{address:04X}{length:02X}{data.hex()}"
        result = program.pcsc.transmit(program.card, command, protocol=RAW)
        if result == DONE:
            image[address:address + length] = data
        elif result not in ("INVALID_PARAMETER", UNSUPPORTED):
            assert bytes.fromhex(result) == image[address:address + length]
            result = "read"
        results[result] += 1
    assert sim.peek() == image
    assert results[DONE] and results["read"]
