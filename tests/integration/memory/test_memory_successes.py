"""What must not pass for success, through slotctl and PC/SC. The unit tests try more cases."""

import pytest

from harness.dropins import EXCLUSIVE, RAW, SHARED, T0
from harness.memory import MemoryBench

SET_CARD_TYPE, CT_SLE4428 = 0x4200080C, "10000000"
ACI_READ, ACI_WRITE, ACI_PCODE = "0090", "0091", "0092"


@pytest.fixture
def bench(sim, daemon, client):
    return MemoryBench(sim, daemon, client, "acr38x")


@pytest.fixture
def program(bench, daemon, start_pcsc):
    """Returns a function that connects a PC/SC program, which returns one that transmits."""
    def connect(share, protocol, card_type=None):
        pcsc = start_pcsc(daemon)
        context = pcsc.context()
        card = pcsc.connect(context, pcsc.readers(context)[0], share, protocol)
        if card_type:
            assert pcsc.control(card, SET_CARD_TYPE, card_type) == ""
        return lambda command: pcsc.transmit(card, command, protocol=protocol)
    return connect


@pytest.mark.parametrize("reader", ["acr38x", "acr40t", "acr30u"])
def test_open_contacts_are_no_data(sim, daemon, client, reader):
    bench = MemoryBench(sim, daemon, client, reader)
    bench.insert("sle4442,memory=0x20:000003E8")
    read = "memory read --offset 0x20 --length 4"
    assert bench.json(read)["data"] == "000003E8"
    sim.memory("set", contacts="open")
    for command in read, "memory write --offset 0x20 --data FFFFFFFF", "memory info":
        assert "lost contact" in bench.fails("card_mute", command)["message"]
    sim.memory("set", contacts="closed")
    assert bench.json(read)["data"] == "000003E8"


def test_a_hidden_code_confirms_no_write(bench):
    bench.insert("at88sc102,blown=issuer")
    write = "memory write --zone security-code --data FFFF --code 0F0F --irreversible"
    assert "hides it" in bench.fails("not_written", write)["message"]
    assert bench.show()["code"] == "0F0F"


def test_a_smaller_chip_keeps_its_first_page(bench):
    bench.insert("at24c02,memory=0:0102030405060708")
    before = bench.peek()
    bench.chip = "at24c04"
    failure = bench.fails("not_written", "memory write --offset 0x100 --data", "AB" * 16)
    assert "smaller than an at24c04" in failure["message"]
    assert (failure["done"], failure["uncertain"], bench.peek()) == (0, 0, before)


def test_a_counter_in_pairs_needs_its_weights(bench):
    bench.insert("sle4406,stages=0000CCEEF0")
    for command in "counter value", "counter debit 8":
        assert "512,128,32,8,1 would fit" in bench.fails("unexpected_data", command)["message"]
    assert "value" not in bench.json("memory info")
    assert "512,128,32,8,1 would fit" in bench.run("memory info").stdout
    assert bench.run("counter debit 8 --weights 512,128,32,8,1").stdout == "8 taken, 84 left\n"
    assert bench.show()["stages"] == "0000CCCCF0"


def test_write_locks_need_consent_and_are_restored_last(bench, tmp_path):
    bench.insert("at88sc153,access=0:FB")
    bench.fails("irreversible", "memory write --offset 8 --data 0011223344556677")
    assert bench.show()["write_cycles"] == 0
    bench.run("memory write --offset 8 --data 0011223344556677 --irreversible")
    bench.run("memory read --output", tmp_path / "dump")

    bench.insert("at88sc153,access=0:FB")
    bench.run("memory write --irreversible --input", tmp_path / "dump")
    assert bench.peek(8, 8).hex() == "0011223344556677"


def test_a_write_can_depend_on_what_is_there(bench):
    bench.insert("at24c02,memory=0x20:0102")
    failure = bench.fails("unexpected_data", "memory write --offset 0x20 --data 0304 --expect 0103")
    assert (failure["bad_address"], bench.show()["write_cycles"]) == (0x21, 0)
    bench.fails("usage", "memory write --offset 0x20 --data 0304 --expect 01")
    bench.run("memory write --offset 0x20 --data 0304 --expect 0102")
    assert bench.peek(0x20, 2) == b"\3\4"


@pytest.mark.parametrize("reader", ["acr38x", "acr40t"])
def test_an_sle4428_with_a_bare_atr(sim, daemon, client, reader):
    bench = MemoryBench(sim, daemon, client, reader)
    bench.insert("sle4428,atr=3B00")
    assert "--ignore-atr" in bench.fails("wrong_chip", "memory read")["message"]
    bench.run("record write --offset 0x20 --data 2A --code FFFF --ignore-atr")
    assert bench.json("record read --offset 0x20 --size 1 --ignore-atr")["data"] == "2A"
    # The reset that locks the chip follows the write's reply, but comes before the next turn.
    assert not bench.show()["verified"]


def test_a_look_spares_the_session_of_a_pcsc_program(bench, program):
    bench.insert("sle4442")
    transmit = program(SHARED, T0)
    assert (transmit("FFA400000106"), transmit("FF20000003FFFFFF")) == ("9000", "9007")
    for command in "memory info", "memory read":
        bench.run(command)
    assert transmit("FFD0002002CAFE") == "9000"
    assert bench.peek(0x20, 2) == b"\xCA\xFE"


@pytest.mark.parametrize("card, select, present, chip, command", [
    ("sle4442", "06", "FF20000003FFFFFF", "sle4442", "memory info --code FFFFFF"),
    ("at88sc102", "09", "FF20080A020F0F", "sle4404", "memory info"),
])
def test_a_pcsc_program_is_told_if_its_session_ends(bench, program, card, select, present, chip,
                                                    command):
    bench.insert(card)
    transmit = program(SHARED, T0)
    assert transmit("FFA4000001" + select) == "9000"
    assert transmit(present).startswith("90") and bench.show()["verified"]
    bench.chip = chip
    bench.attempt(command)
    assert transmit("FFD0002002CAFE") == "RESET_CARD"


def test_aci_reports_a_try_counter_that_was_passed_over(bench, program):
    bench.insert("sle4428,atr=3B00")
    transmit = program(EXCLUSIVE, RAW, CT_SLE4428)
    assert transmit(ACI_PCODE + "000002FFFF") == "FFFFFF"
    assert transmit(ACI_WRITE + "03FC02AA0F") == "NOT_TRANSACTED"
    assert transmit(ACI_WRITE + "03FD03FF0000") == "NOT_TRANSACTED"
    assert transmit(ACI_WRITE + "03FD03FF1234") == ""
    assert bench.peek(0x3FC, 4).hex() == "aaff1234"


def test_aci_meets_open_contacts_and_small_chips(bench, program, sim):
    bench.insert("at24c02")
    assert program(SHARED, RAW)(ACI_WRITE + "010002CAFE") == "NOT_TRANSACTED"
    assert bench.peek() == b"\xFF" * 256

    bench.insert("sle4442,memory=0x20:000003E8")
    transmit = program(SHARED, RAW)
    assert transmit(ACI_READ + "002004") == "000003E8"
    sim.memory("set", contacts="open")
    assert transmit(ACI_READ + "002004") == "NOT_TRANSACTED"
