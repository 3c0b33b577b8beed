"""Readers that the daemon knows only by their class descriptors (CCID 1.1, 5.1)."""

from harness.apdus import SERIAL, echo, pattern
from harness.bare_host import descriptor
from harness.traffic import Traffic, transfer
from harness.wire import code, commands, kind, outcome, pb

ACTIVATES, PICKS_VOLTAGE, SETS_RATE, NEGOTIATES, RUNS_PPS = 0x04, 0x08, 0x30, 0x40, 0x80
SENDS_IFSD, TPDU, SHORT_APDU, EXTENDED_APDU = 0x400, 0x10000, 0x20000, 0x40000


def generic(features, **fields):
    return f"generic,{descriptor(features, **fields)}"


def plug_and_wait(sim, client, reader, card):
    return client.wait_card(slot=sim.plug(reader, card) + "/0")


def test_the_host_does_what_the_features_leave_to_it(sim, client):
    traffic = Traffic(sim)
    power_5v, power_auto = "62 00000000 00 .. 010000", "62 00000000 00 .. 000000"
    pps, ifsd = transfer("FF 11 18 F6"), transfer("00 C1 01 FE 3E")
    parameters = "61 07000000 00 .. 010000 1810004500FE00"
    rate = "73 08000000 00 .. 000000 A00F000008F80100"  # 4000 kHz, 129032 bit/s
    for features, expected in {
        TPDU: [power_5v, pps, parameters, rate, ifsd],
        TPDU | SETS_RATE | PICKS_VOLTAGE: [power_auto, pps, parameters, ifsd],
        TPDU | SETS_RATE | RUNS_PPS | ACTIVATES: [power_auto, parameters, ifsd],
        TPDU | SETS_RATE | NEGOTIATES | RUNS_PPS: [power_5v, ifsd],
        TPDU | SETS_RATE | NEGOTIATES | SENDS_IFSD: [power_5v],
        SHORT_APDU | SETS_RATE: [power_5v, "61 07000000 00 .. 010000 1110004500FE00"],
        SHORT_APDU | SETS_RATE | RUNS_PPS: [power_5v, parameters],
        EXTENDED_APDU | SETS_RATE | NEGOTIATES: [power_5v],
    }.items():
        slot = plug_and_wait(sim, client, generic(features), "t1")
        assert traffic.work() == expected, hex(features)
        assert client.apdu(echo(255), slot=slot.name) == pattern(255) + "9000"
        traffic.skip()


def test_the_protocol_is_one_that_the_reader_has_or_has_chosen(sim, client):
    for features, protocols, expected in (
        (TPDU | SETS_RATE, 1, pb.PROTOCOL_T0),
        (TPDU | NEGOTIATES, 2, pb.PROTOCOL_T1),
        (TPDU | NEGOTIATES, 3, pb.PROTOCOL_T0),  # as GetParameters tells
    ):
        slot = plug_and_wait(sim, client, generic(features, protocols=protocols), "dual")
        assert slot.protocol == expected
        assert client.apdu(SERIAL, slot=slot.name).endswith("9000")
    port = sim.plug(generic(TPDU | SETS_RATE, protocols=1), "t1")
    reply = client.call(wait_card={}, slot=f"{port}/0")
    assert "protocol is not supported by this reader" in reply.error.message


def test_extended_apdus_are_chained_both_ways(sim, client):
    plug_and_wait(sim, client, generic(EXTENDED_APDU | NEGOTIATES, max_message=110), "t1")
    traffic = Traffic(sim)
    client.ok(get_slot={})
    traffic.skip()
    assert client.apdu(echo(256)) == pattern(256) + "9000"
    assert [each[:24] for each in traffic.work()] == [
        "6F 64000000 00 .. 000100", "6F 64000000 00 .. 000300", "6F 41000000 00 .. 000200",
        "6F 00000000 00 .. 001000", "6F 00000000 00 .. 001000",
    ]


def test_what_does_not_fit_a_message_is_not_sent(sim, client):
    for features in TPDU, SHORT_APDU:
        slot = plug_and_wait(sim, client, generic(features | NEGOTIATES, max_message=64), "t0")
        assert client.apdu(echo(48), follow=True, slot=slot.name) == pattern(48) + "9000"
        reply = client.call(transmit=commands(echo(50)), slot=slot.name)
        assert (code(reply), outcome(reply)) == ("NOT_SUPPORTED", "NOT_SENT")
    assert slot.reader.max_apdu_size == 54


def test_a_list_of_rates_binds(sim, client):
    for count, rates, expected in (
        (3, "10753:43011:86022", 86021),  # rounded up, and without the card's 129032
        (2, "10752:115200", 10752),
        (0, "10752:21505", 129032),  # not announced
    ):
        reader = generic(TPDU | SETS_RATE, rates=count) + f",rates={rates}"
        slot = plug_and_wait(sim, client, reader, "t0")
        assert slot.bit_rate == expected, rates
        assert client.apdu(SERIAL, slot=slot.name).endswith("9000")


def test_slots_are_numbered_through_all_interfaces(sim, client):
    second = descriptor(SHORT_APDU | NEGOTIATES).removeprefix("descriptor=")
    client.ok(subscribe={})
    sim.plug(f"{generic(TPDU | SETS_RATE, slots=6)}+{second}")
    added = [client.next_event("READER_ADDED").slot for _ in range(7)]
    assert sorted((slot.name, slot.reader.interface_number, slot.index) for slot in added) == [
        *((f"1-1/{index}", 0, index) for index in range(6)), ("1-1/6", 1, 0)
    ]
    for index in 6, 5, 4, 3, 2, 1, 0:
        serial = sim.insert("t1", at=f"1-1/{index}")
        assert client.next_event("CARD_READY").slot.name == f"1-1/{index}"
        assert client.apdu(SERIAL, slot=f"1-1/{index}") == f"{serial:08X}9000"

    # A busy interface does not hold up the other.
    sim.fault("hold", at="1-1/0")
    held = client.send(transmit=commands(SERIAL), slot="1-1/0")
    sim.wait("held")
    assert client.apdu(SERIAL, slot="1-1/6") == "000000019000"
    sim.resume()
    assert code(client.reply(held)) == "OK"


def test_a_reader_without_an_interrupt_endpoint_is_polled(sim, client):
    client.ok(subscribe={})
    sim.plug(generic(TPDU | SETS_RATE, slots=2) + ",no-interrupt")
    for _ in range(2):
        client.ok(get_slot={}, slot=client.next_event("READER_ADDED").slot.name)
    sim.insert("t1", at="1-1/1")
    first = client.next_event("CARD_READY").slot
    assert first.name == "1-1/1"
    # The new card gives itself away by having no power.
    sim.swap("t0", at="1-1/1")
    assert kind(client.next_event()) == "CARD_POWERED_OFF"
    assert client.next_event("CARD_RESET").slot.card_id != first.card_id
    sim.remove(at="1-1/1")
    assert kind(client.next_event()) == "CARD_REMOVED"


def test_readers_are_included_and_excluded_by_id_or_port(sim, start_daemon, connect):
    def usable():
        listing = client.ok(list={}).listing
        assert {each.cause for each in listing.unusable} <= {pb.UnusableReader.CAUSE_IGNORED}
        assert len(listing.slots) + len(listing.unusable) == 3
        return [slot.name for slot in listing.slots]

    for reader in "acr38x", "generic,id=1050:0407", "acr38x":
        sim.plug(reader, "t1")
    daemon = start_daemon("[reader 1050:0407]\nignore = yes\n[reader 1-3]\nignore = yes\n")
    client = connect()
    client.wait_card()
    assert usable() == ["1-1/0"]

    daemon.reload(
        "[reader *]\nignore = yes\n[reader 072f:90cc]\nignore = no\n[reader 1-1]\nignore = yes\n"
    )
    client.wait_card(slot="1-3/0")
    assert usable() == ["1-3/0"]
    sim.wait("unclaimed", at="1-1")
    sim.wait("unclaimed", at="1-2", timeout=0.001)
    assert sim.counters("1-2")["exchanges"] == 0


def test_what_cannot_be_driven_is_listed_with_the_reason(sim, start_daemon, connect):
    reasons = {
        "generic,protocol=1": "ICCD",
        "generic,protocol=2": "ICCD",
        generic(0): "character level",
        generic(TPDU, max_message=40): "too short",
        "acr38u": "predates CCID",
        "acr38u,id=072f:90cf": "predates CCID",
        "acr38u,id=072f:b504": "boot loader",
    }
    ports = {sim.plug(reader): reason for reader, reason in reasons.items()}
    sim.plug("generic,class=03")  # HID has a descriptor of the same type, and is no reader
    start_daemon()
    listing = connect().ok(list={}).listing
    assert (len(listing.slots), len(listing.unusable)) == (0, len(ports))
    for each in listing.unusable:
        assert each.cause == pb.UnusableReader.CAUSE_UNSUPPORTED
        assert ports[each.reader.port] in each.reason
    assert sim.record("command") == []


def test_other_acs_readers_have_their_sam_sockets_labelled(sim, start_daemon, connect):
    sim.plug(generic(TPDU | SETS_RATE, slots=2) + ",id=072f:b104")
    sim.plug("acr33u,id=072f:8302")
    start_daemon()
    sams = [slot.name for slot in connect().ok(list={}).listing.slots if slot.sam]
    assert sams == ["1-1/1", "1-2/2", "1-2/3", "1-2/4"]


def test_only_a_power_on_says_that_a_sam_is_gone(sim, client):
    """Unlike the simulated ACR33U, this reader calls the socket empty."""
    sim.plug(generic(TPDU | SETS_RATE, slots=2) + ",id=072f:b104", "", "t0")
    client.wait_card(slot="1-1/1")
    client.ok(get_slot={}, slot="1-1/1")
    sim.fault("lost-notice", at="1-1/1")
    sim.remove(at="1-1/1")
    traffic = Traffic(sim)
    traffic.skip()
    reply = client.call(reset={"disposition": pb.DISPOSITION_RESET}, slot="1-1/1")
    assert (code(reply), traffic.work()) == ("NO_CARD", ["62 00000000 01 .. 010000"])
