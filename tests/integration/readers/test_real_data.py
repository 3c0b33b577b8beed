"""Real ATRs and descriptors: a seeded sample, or with SLOTD_SWEEP set, all of them."""

import collections
import os
import random
import struct
import time

import pytest

from harness import real_data
from harness.apdus import SERIAL, echo, pattern
from harness.process import TIMEOUT
from harness.real_data import reader_spec
from harness.wire import code, commands, kind, pb

ACR38X_CLOCK, ACR38X_LIMIT = 4_000_000, 344_100
# Always in the sample, each for an oddity.
NOTABLE_ATRS = [
    "3B F7 91 00 FF 91 81 71 FE 40 00 41 20 00 11 77 81 80 40",  # specific, slower than default
    # specific, with a reserved code for its rate
    "3B DE 86 FF 91 01 F1 FB 34 00 1F 07 44 45 53 46 69 72 65 53 41 4D 56 31 2E 30 5D",
    "3B 6B 00 FF 56 43 41 52 44 5F 4E 53 53",  # too few historical bytes
]
NOTABLE_READERS = [
    "ActivCardV2",  # ICCD's protocol number on CCID's endpoints
    "Elatec_TWN4_SmartCard_NFC",  # six slots, and messages of 64 bytes
    "Fsij_gnuk",  # extended APDUs through messages of 64 bytes
    "Identiv_uTrust_FIDO2_Security_Key",  # announces an IFSD that its messages cannot hold
    "MySmartPad",  # no protocol, no voltage, no IFSD, and a clock of 1 GHz
    "Winbond",  # character level
]


def sweep(capsys, title, items, notable, sample_size, check):
    """Runs check() on each item. A whole sweep prints how often it returned each verdict."""
    whole = os.environ.get("SLOTD_SWEEP")
    if not whole:
        items = notable + random.Random(7816).sample(items, sample_size)
    verdicts = collections.Counter()
    for item in items:
        try:
            verdicts[check(item)] += 1
        except AssertionError as error:
            error.add_note(f"while checking {item!r}")
            raise
    if whole:
        with capsys.disabled():
            print(f"\n{len(items)} {title}")
            for verdict, count in sorted(verdicts.items()):
                print(f"{count:6} {verdict}")


def check_atr(sim, client, text):
    data = bytes.fromhex(text)
    atr = real_data.Atr(data)
    rate = atr.best_rate(ACR38X_CLOCK, ACR38X_LIMIT)
    serial = sim.insert(f"card,atr={data.hex()}")
    event = client.next_event("CARD_READY", "CARD_MUTE")
    assert sim.take_violations() == []

    if atr.defect == "cut short in its interface bytes":
        assert "ATR is malformed: it" in event.detail
        return f"refused: {atr.defect}"
    if not atr.protocols & {0, 1}:
        assert "protocol is not supported" in event.detail
        return "refused: neither T=0 nor T=1"
    if not rate:
        assert "insists on a rate" in event.detail
        return "refused: specific mode above the reader's highest rate"
    assert kind(event) == "CARD_READY", event.detail
    assert client.apdu(SERIAL) == f"{serial:08X}9000"
    slot = sim.slot()
    assert (event.slot.atr, event.slot.bit_rate, slot["rate"]) == (data, rate, rate)
    assert sim.take_violations() == []
    if atr.defect:
        return f"answered, though malformed: {atr.defect}"
    return f"answered in T={slot['protocol']}, {'specific' if atr.specific else 'negotiable'} mode"


@pytest.mark.skipif(not real_data.ATR_LIST.exists(), reason="pcsc-tools is not installed")
def test_real_atrs_on_an_acr38x(sim, client, capsys):
    def check(text):
        verdict = check_atr(sim, client, text)
        sim.remove()
        client.next_event("CARD_REMOVED")
        return verdict

    sim.command("record", "off")
    client.ok(subscribe={})
    # A reader would refuse a malformed ATR first, and it is the daemon that is on trial.
    sim.plug("acr38x,any-atr")
    client.next_event("READER_ADDED")
    client.ok(get_slot={})
    atrs = [atr.hex(" ") for atr in real_data.real_atrs()]
    sweep(capsys, "ATRs", atrs, NOTABLE_ATRS, 150, check)


def carry_apdus(sim, client, row, protocol):
    message_size, = struct.unpack_from("<I", bytes.fromhex(row["descriptor_hex"]), 44)
    # Beyond one message where the level can chain, and otherwise as much as fits one.
    chains = row["exchange_level"] == "extended" or (row["exchange_level"] == "tpdu" and protocol)
    size = 600 if chains else min(255, message_size - 16)

    sim.plug(reader_spec(row), f"t{protocol}")
    event = client.next_event("CARD_READY", "CARD_MUTE")
    assert kind(event) == "CARD_READY", event.detail
    assert event.slot.protocol == (pb.PROTOCOL_T0, pb.PROTOCOL_T1)[protocol]
    assert client.apdu(echo(size), follow=True, slot="1-1/0") == pattern(size) + "9000"
    assert sim.take_violations() == []
    sim.unplug()
    for _ in range(event.slot.reader.slot_count):
        client.next_event("READER_REMOVED")


def wait_for_unusable(client, count):
    """No event tells of a reader without slots."""
    deadline = time.monotonic() + TIMEOUT
    while len(unusable := client.ok(list={}).listing.unusable) != count:
        assert time.monotonic() < deadline, unusable
        time.sleep(0.005)
    return unusable


def check_descriptor(sim, client, row):
    iccd = row["bInterfaceProtocol"] != "0"
    if iccd or row["exchange_level"] == "char":
        obstacle = "ICCD" if iccd else "character level"
        sim.plug(reader_spec(row))
        assert obstacle in wait_for_unusable(client, 1)[0].reason
        assert code(client.call(transmit=commands(SERIAL))) == "NO_READER"
        sim.unplug()
        wait_for_unusable(client, 0)
        return f"listed as unusable: {obstacle}"

    protocols = bytes.fromhex(row["descriptor_hex"])[6] & 3 or 3
    for protocol in 0, 1:
        if protocols & 1 << protocol:
            carry_apdus(sim, client, row, protocol)
    return f"carried APDUs: class {row['bInterfaceClass']}, level {row['exchange_level']}"


@pytest.mark.skipif(not real_data.DESCRIPTOR_LIST.exists(), reason="no real descriptors here")
def test_real_descriptors(sim, client, capsys):
    rows = {row["name"]: row for row in real_data.real_descriptors()}
    sim.command("record", "off")
    client.ok(subscribe={})
    sweep(capsys, "descriptors", list(rows), NOTABLE_READERS, 40,
          lambda name: check_descriptor(sim, client, rows[name]))
