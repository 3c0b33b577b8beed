"""Cards that do not keep the promises of their ATR, or need a second try."""

import pytest

from harness.apdus import SERIAL
from harness.wire import code, commands, outcome, pb

INCREMENT = "8010000004"
DEFAULT_RATES = {"acr38x": 10752, "acr40t": 12903, "acr33u": 10752, "acr30u": 9599}


def insert(sim, client, card):
    """Returns the event that ends the card's power-up."""
    (sim.swap if sim.card() else sim.insert)(card)
    return client.next_event("CARD_READY", "CARD_MUTE")


@pytest.fixture
def plug(sim, client):
    def plug_empty(reader):
        client.ok(subscribe={"types": [pb.EVENT_READER_ADDED, pb.EVENT_CARD_READY,
                                       pb.EVENT_CARD_MUTE]})
        sim.plug(reader)
        client.next_event("READER_ADDED")
        client.ok(get_slot={}, slot="1-1/0")
    return plug_empty


@pytest.mark.parametrize("reader", ["acr38x", "acr40t", "acr33u"])
def test_a_card_that_ignores_or_declines_pps(sim, client, plug, reader):
    plug(reader)
    for card, protocol in (
        ("t0,pps=ignore", pb.PROTOCOL_T0), ("t1,pps=ignore", pb.PROTOCOL_T1),
        ("dual,pps=ignore", pb.PROTOCOL_T0), ("dual,pps=decline", pb.PROTOCOL_T1),
    ):
        slot = insert(sim, client, card).slot
        assert (slot.bit_rate, slot.protocol) == (DEFAULT_RATES[reader], protocol), card
        assert client.apdu(INCREMENT) == "000000019000"
    assert insert(sim, client, "t0").slot.bit_rate > 100_000


@pytest.mark.parametrize("reader", ["acr38x", "acr40t", "acr30u"])
def test_t1_finds_a_card_mute_at_the_agreed_rate_before_any_command(sim, client, plug, reader):
    plug(reader)
    for card in "t1", "card,atr=3B90180189", "dual":
        if (reader, card) == ("acr30u", "dual"):
            continue  # The reader chooses T=0.
        assert insert(sim, client, f"{card},max-rate=20000").slot.protocol == pb.PROTOCOL_T1
        assert client.apdu(INCREMENT, epoch=1) == "000000019000"
        assert sim.slot()["rate"] == DEFAULT_RATES[reader]


@pytest.mark.parametrize("reader, card", [
    ("acr38x", "t0"), ("acr40t", "t0"), ("acr30u", "t0"), ("acr33u", "t0"), ("acr33u", "dual"),
])
def test_elsewhere_the_first_command_fails_and_is_not_repeated(sim, client, plug, reader, card):
    plug(reader)
    protocol = insert(sim, client, f"{card},max-rate=20000").slot.protocol
    sim.counters(reset=True)
    reply = client.call(transmit=commands(INCREMENT))
    assert (code(reply), outcome(reply)) == ("CARD_MUTE", "UNKNOWN")
    assert "goes on at the default rate" in reply.error.message
    assert client.apdu(INCREMENT) == "000000019000"
    assert sum(INCREMENT[:8] in entry["bytes"] for entry in sim.record("command")) == 2
    slot = client.ok(reset={"disposition": pb.DISPOSITION_POWER_CYCLE}).slot
    assert (sim.slot()["rate"], slot.protocol) == (DEFAULT_RATES[reader], protocol)

    insert(sim, client, card)
    assert sim.slot()["rate"] > 70_000


def test_a_wrong_answer_to_pps_is_a_failure(sim, client, plug):
    plug("acr38x")
    for answer in "FF1013FC", "FF1118F6", "FF1018F6", "FF10":
        sim.fault("replace-data", on="transfer", data=answer)
        assert insert(sim, client, "t0").slot.bit_rate == DEFAULT_RATES["acr38x"]
        assert client.apdu(INCREMENT) == "000000019000"


def test_a_card_that_has_answered_keeps_its_rate_after_a_fault(sim, client, plug):
    plug("acr38x")
    insert(sim, client, "t0")
    client.apdu(SERIAL)
    sim.fault("mute")
    assert code(client.call(transmit=commands(SERIAL))) == "CARD_MUTE"
    assert client.ok(reset={}).slot.bit_rate == 129032


def test_voltages(sim, client, plug):
    plug("acr38x")
    for card, classes in (
        ("t0,classes=B", "AB"),
        ("card,atr=3B80801F041B", "AC"),  # answers at 5 V, but names class C
        ("card,atr=3B80801F041B,classes=A", "ACBA"),  # and is wrong about that
        ("t0,mute-resets=3", "ABCA"),
    ):
        insert(sim, client, card)
        serial = sim.card()["serial"]
        tried = [entry["class"] for entry in sim.record("power-on") if entry["serial"] == serial]
        assert (sim.slot()["powered"], "".join(tried)) == (True, classes), card


def test_specific_mode_beyond_the_reader(sim, client, plug):
    """ACR38x manual, 3.1: a reset may make the card negotiable; otherwise it is rejected."""
    plug("acr38x")
    assert insert(sim, client, "card,atr=3B90971000,warm-atr=3B1097").slot.bit_rate == 250000
    assert client.apdu(SERIAL) == "000000019000"
    for ta2 in "00", "80":
        assert "insists on a rate" in insert(sim, client, f"card,atr=3B909710{ta2}").detail
        assert not sim.slot()["powered"]
    warm = [entry["warm"] for entry in sim.record("power-on")]
    assert warm == [False, True, False, True, False]


def test_a_reader_that_refuses_parameters(sim, client, plug):
    plug("acr40t")
    sim.fault("error", code="00", on="parameters", when="before", forever=True)
    for card, rate in ("t0", 12903), ("card,atr=3B90181080", 154838):
        assert insert(sim, client, card).slot.bit_rate == rate
        assert client.apdu(INCREMENT) == "000000019000"
