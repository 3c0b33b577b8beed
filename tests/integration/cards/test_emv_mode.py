"""A slot with `mode = emv`."""

import pytest

from harness.apdus import SERIAL, echo, pattern
from harness.wire import code, commands, kind, outcome, pb

EMV = "[slot 1-1/0]\nmode = emv\n"
SELECT = "00A4040007A000000003101000"
# Each offers a faster rate, and DUAL offers T=1 after T=0.
T0, T1, DUAL = "3B70180000", "3BF01800008131FE45E3", "3BF01800008031FE45E2"
NO_TB1, WITH_CRC = "3B00", "3BA0008161450104"


@pytest.fixture
def daemon(start_daemon):
    return start_daemon(EMV)


@pytest.fixture
def insert(sim, client):
    """Returns the event that ends the card's power-up, and how it was reset on the way."""
    def plug_and_insert(card, reader="acr38x,any-atr"):
        if not sim.record("plug"):
            client.ok(subscribe={})
            sim.plug(reader)
            client.next_event("READER_ADDED")
            client.ok(get_slot={}, slot="1-1/0")
        serial = (sim.swap if sim.card() else sim.insert)(card)
        event = client.next_event("CARD_READY", "CARD_MUTE")
        resets = [each for each in sim.record("power-on") if each["serial"] == serial]
        return event, ["warm" if each["warm"] else "cold" for each in resets]
    return plug_and_insert


def sent(sim):
    return [entry["bytes"][20:] for entry in sim.record("command") if entry["bytes"][:2] == "6F"]


@pytest.mark.parametrize("reader", ["acr38x", "acr40t", "acr33u", "acr30u"])
def test_a_good_card_gets_one_reset_its_first_protocol_and_no_pps(sim, client, insert, reader):
    for atr, protocol in (T0, pb.PROTOCOL_T0), (T1, pb.PROTOCOL_T1), (DUAL, pb.PROTOCOL_T0):
        event, resets = insert(f"card,atr={atr}", reader)
        assert (event.slot.protocol, resets) == (protocol, ["cold"])
        assert client.apdu(SERIAL, slot="1-1/0").endswith("9000")
    assert sim.record("pps") == []


def test_the_other_protocol_is_refused_without_a_reset(sim, client, insert):
    insert(f"card,atr={DUAL}")
    assert code(client.call(attach={"protocol": pb.PROTOCOL_T1})) == "PROTOCOL_MISMATCH"
    assert sim.counters()["power_ons"] == 1


def test_a_bad_atr_earns_one_warm_reset(sim, client, insert):
    event, resets = insert(f"card,atr={WITH_CRC},warm-atr={T1}")
    assert (event.slot.atr.hex().upper(), resets) == (T1, ["cold", "warm"])
    assert client.apdu(SERIAL, epoch=1) == "000000019000"
    event, resets = insert(f"card,atr={NO_TB1}")
    assert (kind(event), resets) == ("CARD_READY", ["cold", "warm"])


def test_a_card_that_stays_bad_is_powered_off_and_gets_no_command(sim, client, insert):
    for card, expected, detail in (
        (f"card,atr={WITH_CRC}", ["cold", "warm"], "TC3 is 01, but it must be 00"),
        ("card,atr=3BB097001080", ["cold", "warm"], "insists on a rate (TA1 97)"),
        (f"card,atr={T1[:-2]}", ["cold"], "TCK is absent"),
        (f"card,atr={T1[:-2]}00", ["cold"], "TCK is 00"),
        (f"card,atr={T0},classes=B", ["cold"], "does not answer"),
    ):
        event, resets = insert(card)
        assert (kind(event), resets) == ("CARD_MUTE", expected)
        assert detail in event.detail
        assert not sim.slot()["powered"]
    insert(f"card,atr={WITH_CRC}")
    reply = client.call(transmit=commands(SERIAL))
    assert (code(reply), outcome(reply), sent(sim)) == ("CARD_PROTOCOL", "NOT_SENT", [])


def test_specific_mode_runs_at_once(sim, client, insert):
    event, resets = insert("card,atr=3BB013001080")
    assert (event.slot.bit_rate, resets) == (43010, ["cold"])
    assert client.apdu(SERIAL) == "000000019000"


@pytest.mark.parametrize("reader, announcements", [
    ("acr38x-2005", ["00C101FE3E"]), ("acr38x", ["00C101F737"]), ("acr40t", []),
])
def test_t1_announces_its_block_size_first_and_once(sim, client, insert, reader, announcements):
    """The ACR38x of 2009 takes only 247 bytes, and the ACR40T announces by itself."""
    insert(f"card,atr={T1}", reader)
    assert sent(sim) == announcements
    assert client.apdu(echo(600)) == pattern(600) + "9000"
    assert [each for each in sent(sim) if each[2:4] == "C1"] == announcements


@pytest.mark.parametrize("fault, options, blocks", [
    ("garbled", {"times": 3}, ["00", "81", "81"]),
    ("mute", {"times": 3}, ["00", "82", "82"]),
    ("replace-data", {"data": "00C200C2"}, ["00"]),
])
def test_t1_ends_the_session_after_three_errors_or_an_abort(
    sim, client, insert, fault, options, blocks
):
    insert(f"card,atr={T1}")
    sim.fault(fault, **options)
    reply = client.call(transmit=commands(SERIAL))
    assert (code(reply)[:5], outcome(reply)) == ("CARD_", "UNKNOWN")
    client.next_event("CARD_POWERED_OFF")
    assert [each[2:4] for each in sent(sim)[1:]] == blocks
    assert not sim.slot()["powered"]
    assert client.apdu(SERIAL) == "000000019000"


def test_a_card_that_fails_s_ifs_gets_no_second_try(sim, insert):
    insert(f"card,atr={T0}")
    sim.fault("mute", times=3)
    event, resets = insert(f"card,atr={T1}")
    assert (kind(event), resets, sim.slot()["powered"]) == ("CARD_MUTE", ["cold"], False)


@pytest.mark.parametrize("reader", ["acr40t", "acr33u"])
def test_a_blocked_application_gives_its_fci_with_the_warning(sim, client, insert, reader):
    insert("bank-t1,blocked", reader)
    whole = client.apdu(SELECT, slot="1-1/0")
    assert whole.startswith("6F") and whole.endswith("6283")
    insert("bank-t0,blocked")
    assert client.apdu(SELECT, slot="1-1/0") == "6283"
    assert client.apdu(SELECT, slot="1-1/0", follow=True) == whole


def test_only_case_4_is_followed_after_a_warning_and_the_first_status_stands(sim, client, insert):
    insert(f"card,atr={T0}")
    for command, status in ("805E63C101AA", "63C1"), ("805E6A8201AA00", "6A82"):
        assert client.apdu(command, follow=True) == status
    assert len(sent(sim)) == 2
    assert client.apdu("815E9F1001AA00", follow=True) == "9F10"
    assert sent(sim)[3:] == ["00C0000000"]


def test_the_mode_changes_with_the_next_reset_and_is_iso_by_default(sim, daemon, client, insert):
    insert("bank-t0,blocked")
    daemon.reload("")
    daemon.wait_notification("READY=1")
    assert len(client.apdu(SELECT, follow=True, epoch=1)) > 4
    client.ok(reset={"disposition": pb.DISPOSITION_RESET})
    assert client.apdu(SELECT, follow=True) == "6283"
