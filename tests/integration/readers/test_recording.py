"""The daemon keeps each reader's last messages, masked, for after a fault."""

import os

import pytest

from harness import wait_until
from harness.apdus import SERIAL, VERIFY, echo
from harness.wire import code, commands


def recording(client, **fields):
    return client.ok(**{"get_recording": {}, **fields}).recording.text.splitlines()


def traffic(lines):
    """The messages and events, with ".." for each bSeq."""
    return [line if line[0] in "#!" else f"{line[:20]}..{line[22:]}"
            for line in lines if line[0] != "#" or line.startswith("# event")]


def test_the_header_describes_the_reader_without_its_serial_number(sim, start_daemon, connect):
    sim.plug("acr38x,serial=SECRET7", "t0")
    start_daemon("[reader serial:SECRET7]\nvoltage = 3V\nmax-rate = 50k\n")
    client = connect()
    client.wait_card()
    exchanges = sim.counters()["exchanges"]
    lines = recording(client, get_recording={"header_only": True})
    assert lines.pop(6).startswith("# descriptor: 3621000100070300")
    assert lines == [
        "# slotd-recording: 1", "# reader: ACS ACR38x (CCID)", "# usb: 072f:90cc",
        "# release: 0100", "# framing: ccid", "# model: acr38x", "# interrupt: yes",
        "# first-slot: 0", "# setting: max-rate = 50000", "# setting: voltage = 3v",
    ]
    assert sim.counters()["exchanges"] == exchanges


def test_only_headers_and_status_words_are_kept(sim, client):
    sim.plug("generic,chain-replies=6", "t1")
    client.wait_card()
    client.apdu(VERIFY)
    client.apdu(echo(8))
    assert traffic(recording(client))[-6:] == [
        "> 6F 09 00 00 00 00 .. 00 00 00 00 20 00 00 04 ** ** ** **",
        "< 80 02 00 00 00 00 .. 00 00 00 90 00",
        "> 6F 0E 00 00 00 00 .. 00 00 00 80 EE 00 00 08" + " **" * 9,
        "< 80 06 00 00 00 00 .. 00 00 01" + " **" * 6,
        "> 6F 00 00 00 00 00 .. 00 10 00",
        "< 80 04 00 00 00 00 .. 00 00 02 ** ** 90 00",
    ]


def test_later_traffic_does_not_push_a_fault_out(sim, client):
    sim.plug("generic", "t1")
    client.wait_card()
    sim.fault("halt-in")
    assert code(client.call(transmit=commands("8010000004"))) == "READER"
    client.wait_card()
    client.ok(transmit=commands(*[SERIAL] * 100))
    client.apdu("80EAFFFF000000")
    lines = traffic(recording(client))
    fault = lines.index("# event: an endpoint has halted")
    assert lines[fault - 1].startswith("> 6F 05 00 00 00 00 .. 00 00 00 80 10 00 00")
    assert sum(line.endswith("messages are missing") for line in lines) == 1
    assert lines[-1].endswith("90 00") and len(lines) <= 2 * 64 + 1


def test_a_reader_without_slots_is_named_by_its_port(sim, client):
    sim.fault("halt-out", at="1-1", on="any", forever=True)
    sim.plug("acr38x")
    wait_until(lambda: client.ok(list={}).listing.unusable)
    assert traffic(recording(client, slot="1-1"))[:2] == [
        "> 65 00 00 00 00 00 .. 00 00 00", "# event: an endpoint has halted",
    ]


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root to be another user")
def test_the_messages_need_the_right_to_control(sim, start_daemon, connect):
    sim.plug("acr38x", "t0")
    start_daemon("[access user nobody]\nallow = watch\n")
    watcher = connect(uid=65534)
    for name in "1-1", "1-1/0":
        assert code(watcher.call(get_recording={}, slot=name)) == "DENIED"
        assert traffic(recording(watcher, get_recording={"header_only": True}, slot=name)) == []
