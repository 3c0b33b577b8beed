"""slotsim plays a reader from a recording, and says where the host first departs from it."""

import pytest

from harness.apdus import SERIAL, VERIFY, echo
from harness.simulator import SimulatorError
from harness.wire import answers, code, commands

RECORDING = """\
# slotd-recording: 1
# usb: 072f:8300
# atr: 3B 17 18 73 6C 6F 74 73 69 6D
> 6F 05 00 00 00 00 07 00 00 00 80 CA 00 00 04
< 80 00 00 00 00 00 07 80 01 00
< 80 06 00 00 00 00 07 00 00 00 12 ** ** 78 90 00
> 65 00 00 00 00 00 08 00 00 00
< 81 00 00 00 00 00 08 00 00 00
> 6F 09 00 00 00 00 09 00 00 00 00 20 00 00 04 ** ** ** **
< 80 02 00 00 00 00 09 00 00 00 63 C2
"""


def plug(sim, client, text, name="recording.txt"):
    path = sim.folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    slot = sim.plug(f"replay,file={path}") + "/0"
    client.wait_card(slot=slot)
    return slot


def test_a_host_that_keeps_to_it_gets_its_answers(sim, client):
    crlf = "\ufeff" + RECORDING.lower().replace("\n", " \r\n").rstrip()
    for text in RECORDING, crlf, RECORDING.replace("\n", "\r"):
        slot = plug(sim, client, text)
        assert client.apdu("805E6A82", slot=slot) == "6A82"  # The plain reader answers before,
        assert client.apdu(SERIAL, slot=slot) == "120000789000"
        assert client.apdu(VERIFY, slot=slot) == "63C2"
        assert client.apdu(VERIFY, slot=slot) == "9000"  # and after.
        assert sim.reader(slot[:3])["replay"] == {"played": 2, "total": 2, "departure": None}


def test_the_first_departure_is_named_and_fails_the_run(sim, client):
    slot = plug(sim, client, RECORDING)
    client.apdu(SERIAL, slot=slot)
    for _ in range(2):
        assert client.apdu("805E6A82", slot=slot) == "6A82"
    departure = sim.reader()["replay"]["departure"]
    assert "recording.txt:9: the host sent 6F04" in departure and "00 20 00 00 04 **" in departure
    assert sim.take_violations() == ["replay-departed"]


def test_a_host_that_stops_short_is_reported(sim, client):
    plug(sim, client, RECORDING)
    sim.unplug()
    assert "recording.txt:4: the host never sent this command" in sim.process.log


@pytest.mark.parametrize("text, words", [
    ("", "no command to play"),
    ("> 6F 0\n", ":1: a message is bytes in hex"),
    ("# usb: 072f:90cc\n6F 00\n", ":2: a line starts with"),
    ("# slotd-recording: 2\nnew syntax\n", "newer slotsim"),
    ("> 62".encode("utf-16"), "not text"),
    ("> 62 00 00 00 00 09 00 00 00 00\n", "a slot that the reader lacks"),
    ("# descriptor: 3621\n> 62\n", "descriptor needs 54 bytes"),
])
def test_a_bad_recording_is_refused(sim, text, words):
    with pytest.raises(SimulatorError, match=words):
        plug(sim, None, text)


@pytest.mark.parametrize("reader, card, fault", [
    ("acr38x", "t0", "halt-in"),
    ("acr38x", "t1", "wrong-type"),
    ("acr38x", "card,atr=3B80817120450114", "garbled"),
    ("acr40t", "t1", "overcurrent"),
    ("acr30u", "t1", "error"),
    ("generic", "t1", "pull"),
])
def test_the_daemons_last_messages_replay_to_the_same_results(sim, client, reader, card, fault):
    def run(slot, provoke):
        results = [client.call(transmit=commands(echo(40), follow=True), slot=slot)]
        provoke()
        results.append(client.call(transmit=commands(SERIAL), slot=slot))
        client.ok(get_slot={}, slot=slot)  # behind the recovery
        return [(code(each), each.error.message, [answer[-4:] for answer in answers(each)])
                for each in results]

    slot = client.wait_card(slot=sim.plug(reader, card) + "/0").name
    original = run(slot, lambda: sim.fault(fault))
    text = client.ok(get_recording={}, slot=slot).recording.text
    assert run(plug(sim, client, text), lambda: None) == original
    assert sim.reader("1-2")["replay"]["played"] > 2
