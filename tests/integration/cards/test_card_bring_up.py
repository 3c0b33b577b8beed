"""Cards that do not keep the promises of their ATR, or need a second try."""

import pytest

from harness.apdus import SERIAL, echo, pattern
from harness.real_data import real_reader
from harness.wire import code, commands, outcome, pb

INCREMENT = "8010000004"
DEFAULT_RATES = {"acr38x": 10752, "acr40t": 12903, "acr33u": 10752, "acr30u": 9599}
FAST_T0, FAST_T1 = "card,atr=3B1097", "card,atr=3B90970106"
# From a recording: the cold ATR insists on TA1 96, and the warm one on 18.
ESTONIAN = ("card,atr=3BDF96FF910131FE4680319052410264050200AC73D622C017,"
            "warm-atr=3BDF18FF910131FE4680319052410264050200AC73D622C099")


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
        assert insert(sim, client, "t0").slot.bit_rate == 86021  # one rate below its own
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


@pytest.mark.parametrize("reader", ["acr30u", "generic"])
def test_a_reader_that_negotiates_by_itself_has_its_limits_too(sim, client, plug, reader):
    plug(reader)
    assert insert(sim, client, "card,atr=3B90171000,warm-atr=3B00").slot.atr == b"\x3B\x00"
    assert client.apdu(SERIAL, epoch=1) == "000000019000"
    # Only the ACR30U's limit is certain.
    refused = "insists on a rate (TA1 17)" in insert(sim, client, "card,atr=3B90171080").detail
    assert refused == (reader == "acr30u")


def test_a_reader_that_refuses_parameters(sim, client, plug):
    plug("acr40t")
    sim.fault("error", code="00", on="parameters", when="before", forever=True)
    for card, rate in ("t0", 12903), ("card,atr=3B90181080", 154838):
        assert insert(sim, client, card).slot.bit_rate == rate
        assert client.apdu(INCREMENT) == "000000019000"


def asked_rates(sim):
    """The Fi/Di of each PPS, or of each SetParameters that makes the reader run one."""
    sent = [entry["bytes"] for entry in sim.record("command")]
    return ([each[24:26] for each in sent if each[:2] == "6F" and each[20:23] == "FF1"]
            or [each[20:22] for each in sent if each[:2] == "61"])


@pytest.mark.parametrize("card, asked", [
    (f"{FAST_T0},pps-limit=96", "97 96"),
    (f"{FAST_T1},pps-limit=94", "97 96 95 94"),
    (f"{FAST_T1},max-rate=300000", "97 96"),
    (f"{FAST_T0},pps=ignore", "97 96 95 94 93 92 11"),
])
def test_the_rate_goes_down_one_step_at_a_time(sim, client, plug, card, asked):
    plug("acr39u")
    insert(sim, client, card)
    assert asked_rates(sim) == asked.split()
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"
    assert sim.card()["fidi"] == int(asked[-2:], 16)


@pytest.mark.parametrize("reader, card, limit", [
    ("acr39u", FAST_T0, 150000), ("acr33u", FAST_T1, 62500),
])
def test_a_rate_costs_one_command_of_one_card(sim, client, plug, reader, card, limit):
    """Only a command can test these lines, so the daemon tries its own once there is cause."""
    plug(reader)
    insert(sim, client, f"{card},max-rate={limit}")
    assert not any(entry["bytes"][20:24] == "00C0" for entry in sim.record("command"))
    assert code(client.call(transmit=commands(INCREMENT))) == "CARD_MUTE"
    assert client.apdu(INCREMENT) == "000000019000"
    assert sim.slot()["rate"] == limit

    assert insert(sim, client, f"{card},max-rate={limit}").slot.bit_rate == limit
    sim.counters(reset=True)
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"
    # The test is not repeated, and the card was reset after it.
    client.ok(reset={"disposition": pb.DISPOSITION_POWER_CYCLE})
    assert (sim.counters()["transfers"], sim.counters()["power_ons"]) == (1, 1)
    assert insert(sim, client, card).slot.bit_rate > limit


def test_the_au9560_stays_below_the_rates_that_it_loses_cards_at(sim, client, plug):
    plug(real_reader("AlcorMicro_AU9560", "max-rate=200000"))
    assert 100_000 < insert(sim, client, FAST_T0).slot.bit_rate <= 200_000
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"

    assert insert(sim, client, ESTONIAN).slot.bit_rate == 119354
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"
    assert "above this reader's max-rate of 200000" in insert(
        sim, client, "card,atr=3B90961080").detail


def test_a_failure_in_specific_mode_earns_a_warm_reset(sim, client, plug):
    plug("acr40t")
    sim.fault("error", code="FE", on="parameters", when="before")
    assert insert(sim, client, ESTONIAN).slot.atr[2] == 0x18
    assert [entry["warm"] for entry in sim.record("power-on")] == [False, True]
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"

    # A reader that has set itself up from the ATR runs the card in spite of its own answer.
    sim.fault("error", code="FE", on="parameters", when="before", forever=True)
    insert(sim, client, "card,atr=3B90181080")
    assert client.apdu(INCREMENT, epoch=1) == "000000019000"


@pytest.mark.parametrize("error", ["00", "07", "0A"])
def test_a_reader_that_refuses_parameters_and_chooses_the_protocol(sim, client, plug, error):
    plug(real_reader("HID_Global_OMNIKEY_5022_Smart_Card_Reader", f"refuses-parameters={error}"))
    assert insert(sim, client, "card,atr=3B80800101").slot.protocol == pb.PROTOCOL_T1
    assert client.ok(attach={"protocol": pb.PROTOCOL_T1}).slot.epoch == 1
    assert client.apdu(INCREMENT) == "000000019000"
    assert sim.counters()["power_ons"] == 1

    # If it will not tell its choice either, ours stands.
    sim.fault("error", code=error, on="parameters", when="before", forever=True)
    assert insert(sim, client, "card,atr=3B80800101").slot.protocol == pb.PROTOCOL_T1


def test_a_card_that_refuses_s_ifs_keeps_the_default_size(sim, client, plug):
    plug("acr38x")
    sim.fault("replace-data", on="transfer", when="before", data="00820082", times=3)
    insert(sim, client, "card,atr=3B800181")
    sim.wait("fired")
    assert client.apdu(echo(100), epoch=1) == pattern(100) + "9000"
    assert sim.card()["ifsd"] == 32


@pytest.mark.parametrize("release, ifsd", [("0012", 32), ("0100", 247)])
def test_a_row_can_hold_for_some_firmware_only(sim, client, plug, release, ifsd):
    plug(f"acr38x,id=0529:0620,release={release}")
    insert(sim, client, "t1")
    assert client.apdu(echo(100)) == pattern(100) + "9000"
    assert sim.card()["ifsd"] == ifsd


def test_malformed_atrs_are_used_if_they_can_be_understood(sim, client, plug):
    plug("acr38x,any-atr")
    for atr in "3B8001", "3B800100", "3B171873", "3B97188131FE4573", "3B00" + "00" * 40:
        slot = insert(sim, client, f"card,atr={atr}").slot
        assert slot.atr == bytes.fromhex(atr)[:33]
        assert client.apdu(INCREMENT, epoch=1) == "000000019000"
    assert "ends within its interface bytes" in insert(sim, client, "card,atr=3B9018").detail


def test_a_reader_is_taken_out_of_its_own_emv_mode_for_a_card_that_needs_it(sim, client, plug):
    plug("generic,id=046a:0005")
    insert(sim, client, "t0")
    assert sim.counters()["escapes"] == 0
    sim.fault("error", code="BB", on="power-on", when="before")
    assert insert(sim, client, "t0").slot.state == pb.CARD_READY
    assert [each["bytes"][20:] for each in sim.record("command") if each["bytes"][:2] == "6B"] == [
        "1F01"]
