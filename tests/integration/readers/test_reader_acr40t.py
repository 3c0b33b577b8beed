"""The ACR40T against its manual. Section numbers are the manual's."""

import statistics

import pytest

from harness.apdus import SERIAL
from harness.traffic import Traffic, escape
from harness.wire import code, commands, kind, pb

QUERY_MODE = escape("E0 00 00 E3 01 FF")
READ_BUTTON = escape("E0 00 00 E3 02")
BUTTON_EVENTS = "BUTTON_PRESSED", "BUTTON_RELEASED"


def set_mode(mode):
    return escape(f"E0 00 00 E3 01 {mode:02X}")


def set_voltage(sequence):
    return escape(f"E0 00 00 0B 01 {sequence:02X}")


def escapes(traffic):
    return [command for command in traffic.commands() if command.startswith("6B")]


def pass_time(sim, client):
    """Lets three intervals between polls go by, at the reader's own pace."""
    sim.fault("delay", ms=100)
    client.apdu(SERIAL)
    client.apdu(SERIAL)


def wait_for_polls(sim, count):
    sim.wait(f"escapes={sim.counters()['escapes'] + count}")


def test_firmware_version_8_1_1(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    traffic = Traffic(sim)
    traffic.skip()
    assert client.ok(get_reader_info={}).reader_info.firmware == "ACR40T-P100"
    assert traffic.work() == [escape("E0 00 00 19 00")]
    example = "E1 00 00 00 0B 41 43 52 34 30 54 2D 50 31 30 30"
    assert example.replace(" ", "") in [reply[25:] for reply in traffic.replies()]

    # What the manual leaves unpublished, 8.1.4 to 8.1.6, goes out as the client gives it.
    reply = client.call(escape={"data": bytes.fromhex("E0000077020102")})
    assert (code(reply), reply.error.reader_error) == ("NOT_SUPPORTED", "CMD_NOT_SUPPORTED")
    assert traffic.work() == [escape("E0 00 00 77 02 01 02")]
    answer = client.ok(escape={"data": bytes.fromhex("E000001900")}).escape.data
    assert answer == bytes.fromhex(example)


def test_voltage_sequence_8_1_2_and_8_1_3(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    traffic = Traffic(sim)
    for sequence, value, first_class in (
        (pb.Voltage.SEQUENCE_5V, 0x01, "A"),
        (pb.Voltage.SEQUENCE_3V, 0x02, "B"),
        (pb.Voltage.SEQUENCE_1V8, 0x03, "C"),
        (pb.Voltage.SEQUENCE_FALLING, 0x04, "A"),
        (pb.Voltage.SEQUENCE_RISING, 0x00, "C"),
    ):
        traffic.skip()
        assert client.ok(voltage={"sequence": sequence}).voltage.sequence == sequence
        assert client.ok(voltage={}).voltage.sequence == sequence
        assert escapes(traffic) == [set_voltage(value), escape("E0 00 00 0B 00")]
        client.ok(reset={"disposition": pb.DISPOSITION_POWER_CYCLE})
        assert sim.slot()["class"] == first_class

    # The reader keeps its old sequence.
    sim.fault("replace-data", on="escape", data="E10000000100")
    assert code(client.call(voltage={"sequence": pb.Voltage.SEQUENCE_3V})) == "READER"


def test_button_modes_8_1_7(sim, client):
    traffic = Traffic(sim)
    sim.plug("acr40t", "t1")
    first = client.wait_card()
    assert "button" in first.reader.features
    assert escapes(traffic) == [QUERY_MODE, set_mode(0)]
    for mode, value in (
        (pb.Button.MODE_OFF, 2), (pb.Button.MODE_EVENTS, 0), (pb.Button.MODE_REMOVAL, 1)
    ):
        assert client.ok(button={"mode": mode}).button.mode == mode
        assert client.ok(button={}).button.mode == mode
        assert escapes(traffic) == [set_mode(value), QUERY_MODE]

    # Subscribing changes no setting, and one poll shows that more would be of no use.
    polls = sim.counters()["escapes"] + 1
    client.ok(subscribe={})
    sim.wait(f"escapes={polls}")
    client.next_event("SLOT_STATE")
    sim.press()
    assert kind(client.next_event()) == "CARD_REMOVED"
    sim.release()
    assert client.next_event("CARD_READY").slot.card_id != first.card_id
    pass_time(sim, client)
    assert escapes(traffic) == [READ_BUTTON]

    client.ok(button={"mode": pb.Button.MODE_EVENTS})
    sim.press()
    assert kind(client.next_event()) == "BUTTON_PRESSED"

    sim.fault("replace-data", on="escape", data="E100000003006700", forever=True)
    assert code(client.call(button={"mode": pb.Button.MODE_OFF})) == "READER"


def test_the_button_is_polled_only_for_a_subscriber_8_1_8(sim, client, connect):
    sim.plug("acr40t", "t1")
    client.wait_card()
    traffic = Traffic(sim)
    traffic.skip()
    client.ok(subscribe={"types": [pb.EVENT_CARD_REMOVED]})
    connect().ok(subscribe={"slots": ["1-2/0"]})
    pass_time(sim, client)
    assert escapes(traffic) == []

    watcher = connect()
    subscription = watcher.ok(subscribe={"types": [pb.EVENT_BUTTON_PRESSED]}).id
    # One refusal in mode 0 must not end the polling.
    sim.fault("replace-data", on="escape", data="E10000000400006700")
    sim.wait("fired")
    sim.press()
    assert watcher.next_event("BUTTON_PRESSED").slot.name == "1-1/0"
    watcher.ok(cancel={"id": subscription})
    client.ok(voltage={})  # behind a poll that is under way
    assert set(escapes(traffic)) == {READ_BUTTON, escape("E0 00 00 0B 00")}
    pass_time(sim, client)
    assert escapes(traffic) == []


def test_a_subscriber_who_resumes_during_a_press_gets_it_once(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    buttons = {"types": [pb.EVENT_BUTTON_PRESSED, pb.EVENT_BUTTON_RELEASED]}
    subscription = client.ok(subscribe=buttons).id
    sim.press()
    pressed = client.next_event("BUTTON_PRESSED")
    client.ok(cancel={"id": subscription})
    client.ok(subscribe={**buttons, "resume": True, "since": pressed.seq})
    wait_for_polls(sim, 3)
    sim.release()
    assert kind(client.next_event(*BUTTON_EVENTS)) == "BUTTON_RELEASED"


@pytest.mark.parametrize("busy", [False, True])
def test_a_press_of_100_ms_is_caught(sim, client, connect, busy):
    sim.plug("acr40t", "t1")
    client.wait_card()
    client.ok(subscribe={})
    if busy:
        sim.fault("delay", ms=5, forever=True)
        payer = connect()
        for _ in range(16):
            payer.send(transmit=commands(*[SERIAL] * 256))
        sim.wait("apdus=1")

    # A starved machine can miss any one press, so the usual gap between polls is checked too.
    for _ in range(20):
        sim.press(ms=100)
        sim.wait("released")
        wait_for_polls(sim, 3)
        client.sync()
        seen = tuple(kind(event) for event in client.events if kind(event) in BUTTON_EVENTS)
        if seen:
            break
    assert seen == BUTTON_EVENTS
    sent = sim.record("command")
    polls = [entry["time_us"] for entry in sent if entry["bytes"].endswith("E00000E302")]
    assert statistics.median(b - a for a, b in zip(polls, polls[1:])) < 100_000
    if busy:
        # Card commands go first: no two polls follow one another.
        order = "".join("p" if entry["bytes"].endswith("E00000E302") else "c" for entry in sent)
        assert "pp" not in order[order.index("pc"):]


def test_a_variant_without_a_button(sim, client):
    traffic = Traffic(sim)
    client.ok(subscribe={})
    sim.plug("acr40t,no-button", "t1")
    assert "button" not in client.wait_card().reader.features
    reply = client.call(button={})
    assert code(reply) == "NOT_SUPPORTED" and "not supported by this reader" in reply.error.message
    pass_time(sim, client)
    assert escapes(traffic) == [QUERY_MODE]


def test_configured_settings_follow_a_replug_and_a_reload(sim, start_daemon, connect):
    def replug():
        watcher = connect()
        watcher.ok(subscribe={"types": [pb.EVENT_READER_ADDED]})
        sim.replug()
        watcher.next_event("READER_ADDED")
        return client.wait_card().card_id

    traffic = Traffic(sim)
    daemon = start_daemon("[reader 072f:b501]\nbutton = off\nvoltage = 3V\n")
    client = connect()
    sim.plug("acr40t", "t1")
    card = client.wait_card().card_id
    assert escapes(traffic) == [set_voltage(2), QUERY_MODE, set_mode(2)]
    card = replug()
    assert escapes(traffic) == [set_voltage(2), QUERY_MODE, set_mode(2)]
    assert {entry["class"] for entry in sim.record("power-on")} == {"B"}

    before = sim.counters()["escapes"]
    daemon.reload("[reader 1-1]\nbutton = events\nvoltage = falling\n")
    sim.wait(f"escapes={before + 3}")
    assert escapes(traffic) == [set_voltage(4), QUERY_MODE, set_mode(0)]
    assert client.apdu(SERIAL, card_id=card, epoch=1) == "000000019000"

    daemon.reload("[reader *]\nbutton = keep\n")
    sim.wait(f"escapes={before + 4}")
    replug()
    assert escapes(traffic) == [QUERY_MODE, QUERY_MODE]
    assert sim.reader()["button_mode"] == 1
