"""Memory cards through the daemon, on every reader. The unit tests try many more cases."""

import itertools
import random

import pytest

from harness.memory import READER_TYPES, MemoryBench
from harness.wire import code

DEFAULT_CODES = {3: "FFFFFF", 4: "FFFFFF", 5: "FFFF", 6: "FFFFFF", 8: "FFFF", 9: "0F0F"}
COUNTER_READERS = [reader for reader, types in READER_TYPES.items() if 7 in types]


@pytest.fixture
def bench(sim, daemon, client, reader):
    return MemoryBench(sim, daemon, client, reader)


def random_write(chip, rng):
    """Returns an offset and bytes that a new card of this kind can take."""
    if chip["card_type"] == "07":
        return 0x0B, b"\x00\x00"
    zones = [zone for zone in chip["zones"] if zone["kind"] == "data"]
    zone = max(zones, key=lambda zone: zone["size"])
    # A zone's first byte can hold its access bits.
    start = rng.randrange(1, zone["size"])
    size = rng.randint(1, min(zone["size"] - start, 3 * chip["page_size"]))
    return zone["offset"] + start, rng.randbytes(size)


@pytest.mark.parametrize("reader", READER_TYPES)
def test_every_chip_reads_back_or_is_refused_by_name(bench, daemon, client, reader):
    rng = random.Random(reader)
    bench.insert("at24c02")
    chips = daemon.json("memory", "chips")
    assert {int(chip["card_type"]) for chip in chips} == set(range(1, 10))

    for chip in chips:
        card_type = int(chip["card_type"])
        if card_type not in READER_TYPES[reader]:
            reply = client.call(slot="1-1/0", memory={"chip": chip["chip"], "read": {}})
            assert code(reply) == "NOT_SUPPORTED"
            assert chip["chip"] in reply.error.message and reader in reply.error.message.lower()
            continue
        bench.insert(chip["chip"])
        offset, data = random_write(chip, rng)
        card = {"chip": chip["chip"], "allow_irreversible": card_type == 7}
        if chip["codes"] and card_type != 7:
            card["codes"] = [{"value": bytes.fromhex(DEFAULT_CODES[card_type])}]
        expected = bytearray(bench.peek())
        expected[offset:offset + len(data)] = data

        reply = client.ok(memory={**card, "write": {"offset": offset, "data": data}})
        assert reply.memory.done == len(data)
        assert bench.peek() == expected, chip["chip"]
        reply = client.ok(memory={**card, "read": {"offset": offset, "size": len(data)}})
        assert reply.memory.data == data


@pytest.mark.parametrize("reader", READER_TYPES)
def test_an_sle4442_from_blank_to_locked(bench, daemon, reader):
    bench.insert("sle4442")
    assert "sle4442" in daemon.json("memory", "identify", "--slot", "1-1/0")["candidates"]

    bench.run("memory change-code --code FFFFFF --new-code 123456 --irreversible")
    bench.run("memory write --offset 8 --data CAFE --code 123456")
    # The code ended with that command's turn.
    failure = bench.fails("not_written", "memory write --offset 8 --data CA00")
    assert (failure["cause"], failure["bad_address"], failure["done"]) == ("no_code", 9, 1)
    assert not bench.show()["verified"]

    bench.run("memory protect --offset 8 --expect CAFE --code 123456 --irreversible")
    assert bench.json("memory info")["protected"] == [{"offset": 8, "size": 2}]
    failure = bench.fails("not_written", "memory write --offset 7 --data 0000 --code 123456")
    assert (failure["cause"], failure["bad_address"], failure["done"]) == ("protected", 8, 0)

    for left in 2, 1:
        failure = bench.fails("wrong_code", "memory present-code --code 000000")
        assert failure["tries_left"] == {"psc": left}
    assert "--last-try" in bench.fails("last_try", "memory present-code --code 000000")["message"]
    assert bench.show()["tries"] == 1
    bench.fails("card_locked", "memory present-code --code 000000 --last-try")
    bench.fails("card_locked", "memory present-code --code 123456 --last-try")


@pytest.mark.parametrize("reader", READER_TYPES)
def test_a_torn_write_or_code_is_told_truthfully(bench, sim, reader):
    """The first steps are those of the code, and the rest those of two pieces of data."""
    data = bytes.fromhex("A55A3C")
    for step in itertools.count(1):
        bench.insert("sle4442,memory=0x2E:0102030405")
        before = bench.peek()
        sim.memory("tear", step=step)
        result, error = bench.attempt("memory write --offset 0x2F --code FFFFFF --data", data.hex())
        if not error:
            break
        assert (error["code"], error["outcome"]) == ("no_card", "unknown")
        assert result["cause"] == "interrupted"
        if result["tries_left"]:
            assert result["tries_left"]["psc"] == bench.show()["tries"]
        else:
            assert "a try may be spent" in error["message"]
        sure = 0x2F + result["done"]
        rest = sure + result["uncertain"]
        after = bench.peek()
        assert after[:sure] == before[:0x2F] + data[:result["done"]]
        assert after[rest:] == before[rest:]
    assert step > 10
    assert bench.peek(0x2F, 3) == data


@pytest.mark.parametrize("reader", COUNTER_READERS)
def test_random_debits_subtract_exactly(bench, reader):
    rng = random.Random(reader)
    for chip in "sle4406", "sle5536":
        value = rng.randrange(4096, 33352)
        bench.insert(f"{chip},value={value}")
        assert bench.json("counter value") == {"value": value}
        for _ in range(5):
            amount = rng.randint(1, value // 2)
            value -= amount
            assert bench.json(f"counter debit {amount}")["value"] == value
            assert bench.show()["value"] == value
        assert bench.fails("insufficient_value", f"counter debit {value + 1}")["value"] == value
        assert bench.run(f"counter debit {value}").stdout == f"{value} taken, 0 left\n"
        assert bench.show()["value"] == 0


@pytest.mark.parametrize("chip", ["sle4406", "sle4436"])
@pytest.mark.parametrize("reader", COUNTER_READERS)
def test_a_torn_debit_is_never_taken_twice(bench, sim, reader, chip):
    short = 0
    for step in itertools.count(1):
        bench.insert(f"{chip},value=72")
        sim.memory("tear", step=step)
        result, error = bench.attempt("counter debit 10")
        if not error:
            break
        assert (error["code"], error["outcome"]) == ("no_card", "unknown")
        torn = bench.show()["value"]
        assert result["before"] == 72 and result["at_least"] <= torn <= result["at_most"]
        assert result["value"] is None

        bench.insert(bench.serial)
        # A torn carry costs a whole step, which only the backup bits bring back.
        short += torn < 62
        lost = torn < 62 and chip == "sle4406"
        _, error = bench.attempt("counter debit 10 --from 72")
        assert (bool(error), bench.show()["value"]) == (lost, torn if lost else 62)
    assert 0 < short < step - 1
    assert bench.show()["value"] == 62


@pytest.mark.parametrize("reader, longest", [("acr38x", 255), ("acr33u", 255), ("acr40t", 128)])
def test_a_whole_at24c256_takes_one_cycle_a_page(bench, sim, tmp_path, reader, longest):
    bench.insert("at24c256")
    sim.command("record", "off")
    image = bytearray(random.Random(256).randbytes(32768))
    path = tmp_path / "image"

    for cycles in 512, 1:
        image[12345] ^= 0xFF
        path.write_bytes(image)
        sim.counters(reset=True)
        bench.run("memory write --input", path)
        counters = sim.counters(reset=True)
        assert counters["write_cycles"] == cycles
        assert counters["transfers"] <= (500 if longest == 255 else 800)
    path.unlink()
    bench.run("memory read --output", path)
    assert path.read_bytes() == bench.peek() == image
    assert sim.counters()["transfers"] == -(-32768 // longest)


@pytest.mark.parametrize("reader", ["acr38x", "acr33u", "acr40t"])
def test_zones_passwords_authentication_and_fuses(bench, reader):
    seed = "4F794A463FF81D81"
    # Zone 0 needs authentication, and the passwords of set 0.
    bench.insert(f"at88sc1608,access=0:03,write0=010203,seed={seed},cryptogram={'FF' * 8}")
    answer = bench.json("memory authenticate 1234567812345678 --proof 88C9D4466A501A87")
    assert answer["data"] == "DEC2EE1B1C9276E9"

    assert "needs write0 and seed" in bench.json("memory info")["rules"][0]
    assert bench.json("memory read --zone user0")["hidden"] == [{"offset": 0, "size": 256}]
    write = "memory write --zone user0 --offset 15 --data CAFE --code write0=010203"
    assert bench.fails("not_written", write)["cause"] == "no_code"
    assert bench.fails("wrong_code", write, f"--code=seed={'00' * 8}")["tries_left"]["seed"] == 7
    bench.run(write, f"--code=seed={seed}")
    assert bench.peek(15, 2) == b"\xCA\xFE"

    assert "never" in bench.fails("irreversible", "memory blow-fuse cma --code FFFFFF")["message"]
    result = bench.json("memory blow-fuse cma --code FFFFFF --irreversible")
    assert result["fuses_blown"] == {"fab": True, "cma": True, "per": False}


@pytest.mark.parametrize("reader", ["acr38x", "acr33u"])
def test_erasing_words_and_zones(bench, reader):
    bench.insert("sle4404,memory=0x0C:CAFE,memory=0x20:00,memory_code=0A0B0C0D")
    failure = bench.fails("not_written", "memory write --offset 0x20 --data 01 --code FFFF")
    assert failure["cause"] == "needs_erase"
    bench.run("memory erase --zone scratch-pad --code FFFF")
    erase = "memory erase --zone user --code FFFF --key 0A0B0C0D"
    assert "would be lost" in bench.fails("irreversible", erase)["message"]
    bench.run(erase, "--irreversible")
    assert bench.peek(0x0C, 28) == b"\xFF" * 28

    bench.insert("at88sc102,memory=0x60:00")
    bench.run("memory blow-fuse issuer --code 0F0F --irreversible")
    bench.run("memory erase --zone application2 --code 0F0F --key FFFFFFFF --irreversible")
    assert bench.peek(0x60, 1) == b"\xFF"
    assert "erase-counter: 127 erasures left" in bench.json("memory info")["rules"]


@pytest.mark.parametrize("reader", COUNTER_READERS)
def test_issuing_a_prepaid_card(bench, reader):
    bench.insert("sle4436,mode=transport,code=123456")
    bench.fails("not_supported", "counter debit 512")
    assert bench.json("memory info")["tries_left"] == {"transport": 5}
    bench.run("memory write --offset 8 --data 80 --carry --backup --code 123456 --irreversible")
    # The transport code is still in the lower stages, where it is no value.
    assert "no weights fit" in bench.fails("unexpected_data", "counter value")["message"]
    bench.run("memory write --offset 10 --data 000000 --irreversible")
    assert bench.json("counter value")["value"] == bench.show()["value"] == 8192
    assert len(bench.json("memory authenticate 010203040506")["data"]) == 4
