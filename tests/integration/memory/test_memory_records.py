"""Records through slotctl and the daemon. The unit tests tear every chip at every step, twice."""

import itertools
import struct
import zlib

import pytest

from harness.memory import READER_TYPES, MemoryBench
from harness.wire import code, pb

READ = "record read --offset 0x20 --size 4"
WRITE = "record write --offset 0x20 --size 4 --data"


@pytest.fixture
def bench(sim, daemon, client):
    return MemoryBench(sim, daemon, client, "acr38x")


def copy_of(sequence, value):
    """One copy, written from the description in docs/memory-cards.md."""
    body = b"R\x01" + struct.pack(">BI", len(value), sequence) + value
    return body + struct.pack(">I", zlib.crc32(body))


def test_a_gift_card_from_blank_to_damaged(bench, sim):
    bench.insert("sle4442")
    bench.fails("no_record", READ)
    assert "--code" in bench.fails("not_written", WRITE, "000003E8")["message"]
    written = bench.run(WRITE, "000003E8", "--code=FFFFFF", "--expect-sequence=0")
    assert written.stdout == "record 1 written to 0x20-0x3D and read back\n"
    assert bench.peek(0x20, 31) == 2 * copy_of(1, bytes.fromhex("000003E8")) + b"\xFF"
    assert bench.run(READ).stdout == "000003E8\n"

    debit = f"{WRITE} 000003B6 --expect 000003E8 --code FFFFFF"
    assert bench.json(debit)["update"] == "done"
    refusal = bench.fails("unexpected_data", debit)
    assert (refusal["data"], refusal["sequence"], refusal["update"]) == ("000003B6", 2, "none")
    record = bench.json(READ)
    assert (record["data"], record["sequence"], record["area_size"]) == ("000003B6", 2, 30)

    sim.memory("poke", offset=0x2A, data="00")
    assert bench.json(READ)["data"] == "000003B6"
    sim.memory("poke", offset=0x39, data="00")
    bench.fails("bad_record", READ)
    bench.fails("bad_record", debit)


@pytest.mark.parametrize("reader", READER_TYPES)
@pytest.mark.parametrize("chip", ["at24c02", "sle4442"])
def test_a_torn_debit_is_repeated_and_taken_once(sim, daemon, client, reader, chip):
    bench = MemoryBench(sim, daemon, client, reader)
    old, new = bytes([100]), bytes([70])
    card = {"chip": chip, "codes": [{"value": b"\xFF" * 3}] if chip == "sle4442" else []}
    debit = {"offset": 0x20, "data": new, "check_sequence": True, "expected_sequence": 1}
    stored = copy_of(1, old).ljust(16 if chip == "at24c02" else 0, b"\xFF") + copy_of(1, old)
    seen = set()

    for step in itertools.count(1):
        bench.insert(f"{chip},torn=spoiled,memory=0x20:{stored.hex()}")
        sim.memory("tear", step=step)
        torn = client.call(memory={**card, "write_record": debit})
        if code(torn) == "OK":
            break
        assert code(torn) == "NO_CARD"

        bench.insert(bench.serial)
        read = {"chip": chip, "read_record": {"offset": 0x20, "size": 1}}
        found = client.ok(memory=read).memory.data
        seen.add((torn.memory.record.update, found))
        repeat = client.call(memory={**card, "write_record": debit})
        assert code(repeat) == {old: "OK", new: "UNEXPECTED_DATA"}[found]
        assert (repeat.memory.data, repeat.memory.record.sequence) == (new, 2)

    record = pb.MemoryRecord
    assert seen - {(record.UPDATE_NONE, old)} == {
        (record.UPDATE_UNKNOWN, old), (record.UPDATE_UNKNOWN, new), (record.UPDATE_DONE, new)
    }


def test_slotctl_tells_what_a_tear_left(bench, sim):
    bench.insert("at24c256")
    for step, update, words in (1, "unknown", "old value or the new"), (4, "done", "new value"):
        sim.memory("tear", step=step)
        failure = bench.fails("no_card", WRITE, "00000001")
        assert (failure["update"], failure["repeatable"]) == (update, False)
        assert words in failure["message"]
        bench.insert(bench.serial)
    assert bench.json(READ)["data"] == "00000001"


def test_mistakes_send_nothing(bench, sim):
    bench.insert("sle4442")
    sim.counters(reset=True)
    for command in (
        "record read --offset 32",
        "record read --size 4",
        "record read --offset 32 --size 256",
        "record write --offset 32 --size 4",
        "record write --size 1 --data 00",
        f"{WRITE} 0102",
        f"{WRITE} 01020304 --expect 01",
        f"{WRITE} 01020304 --expect-sequence x",
    ):
        bench.fails("usage", command)
    failure = bench.fails("invalid", "record read --offset 240 --size 4")
    assert "takes 30 bytes" in failure["message"] and failure["repeatable"]
    assert "header" in bench.fails("invalid", "record read --offset 0 --size 4")["message"]
    bench.chip = "sle4406"
    assert "rewritable" in bench.fails("not_supported", READ)["message"]
    assert sim.counters()["transfers"] == 0


def test_reading_needs_no_right_to_write(sim, start_daemon, connect):
    start_daemon("[access user 5000]\nallow = transmit\n")
    sim.plug("acr38x", "at24c02")
    user = connect(uid=5000)
    user.wait_card()
    for action, fields, result in (
        ("read_record", {"size": 1}, "NO_RECORD"),
        ("write_record", {"data": b"1"}, "DENIED"),
        ("write_if", {"write": {"data": b"1"}, "expected": b"\xFF"}, "DENIED"),
        ("write_if", {"write": {"data": b"1"}}, "INVALID"),
        ("write_if", {"expected": b"1"}, "INVALID"),
    ):
        assert code(user.call(memory={"chip": "at24c02", action: fields})) == result
