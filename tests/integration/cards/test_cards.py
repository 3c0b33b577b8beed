"""APDUs to processor cards: both protocols, all cases, and the card's power."""

import pytest

from harness.apdus import IS_VERIFIED, SERIAL, VERIFY, echo, pattern
from harness.wire import answers, code, commands, kind, outcome, pb


@pytest.mark.parametrize("reader", ["acr40t", "acr38x", "generic"])
def test_every_case_of_apdu_in_both_protocols(sim, client, reader):
    sim.plug(reader)
    last = 0
    for card, protocol in ("t0", pb.PROTOCOL_T0), ("t1", pb.PROTOCOL_T1):
        sim.insert(card)
        slot = client.wait_card(wait_card={"except_card_id": last})
        last = slot.card_id
        assert slot.protocol == protocol
        assert client.apdu("805E6A82") == "6A82"
        assert client.apdu("00A4000C020001") == "9000"
        assert client.apdu("00B0000000") == pattern(256) + "9000"
        for size in 1, 32, 249, 250, 255, 256, 1000, 65535:
            assert client.apdu(echo(size), follow=True) == pattern(size) + "9000"
        assert client.apdu("80EA0000000000") == pattern(65536) + "9000"
        sim.remove()


def test_61_and_6c_are_followed_only_on_request(sim, client):
    sim.plug("acr38x", "t0")
    client.wait_card()
    assert client.apdu(echo(5)) == "6105"
    assert client.apdu("00C0000005") == pattern(5) + "9000"
    assert client.apdu("80CA000009") == "6C04"
    assert client.apdu("80CA000009", follow=True) == "000000019000"
    assert client.apdu("80CA0000000400", follow=True) == "000000019000"


def test_t1_with_crc_small_blocks_and_the_cards_own_requests(sim, client):
    sim.plug("acr38x", "card,atr=3B80817120450114,wtx=2,ifs-request=40")
    client.wait_card()
    assert client.apdu(echo(600)) == pattern(600) + "9000"
    assert sim.card()["ifsc"] == 40


def test_a_short_apdu_takes_one_exchange(sim, client):
    sim.plug("acr38x", "t1")
    assert client.wait_card().bit_rate == 129032
    sim.counters(reset=True)
    client.apdu(SERIAL)
    assert sim.counters()["exchanges"] == 1


def test_voltage_and_protocol_are_chosen_and_can_be_changed(sim, client):
    sim.plug("acr38x", "dual,classes=C")
    assert client.wait_card().protocol == pb.PROTOCOL_T1
    assert sim.slot()["class"] == "C"
    slot = client.ok(reset={"protocol": pb.PROTOCOL_T0}).slot
    assert (slot.protocol, slot.epoch) == (pb.PROTOCOL_T0, 2)
    assert client.apdu(SERIAL) == "000000019000"

    parameters = client.ok(parameters={}).parameters
    assert (parameters.protocol, parameters.data.hex()) == (pb.PROTOCOL_T0, "1800000a00")
    assert client.ok(parameters={"reset": True}).parameters.data[0] == 0x11
    assert client.apdu(SERIAL) == "000000019000"


def test_each_disposition(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    for disposition, verified in (
        (pb.DISPOSITION_LEAVE, True),
        (pb.DISPOSITION_RESET, False),
        (pb.DISPOSITION_POWER_OFF, False),
        (pb.DISPOSITION_POWER_CYCLE, False),
    ):
        transaction = client.begin()
        assert client.apdu(VERIFY, transaction=transaction) == "9000"
        client.ok(end={"disposition": disposition}, transaction=transaction)
        assert sim.slot()["powered"] == (disposition != pb.DISPOSITION_POWER_OFF)
        assert (client.apdu(IS_VERIFIED) == "9000") == verified
    assert [each["warm"] for each in sim.record("power-on")] == [False, True, False, False]


def test_a_batch_is_checked_first_and_stops_at_an_unexpected_status(sim, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    reply = client.call(transmit=commands(SERIAL, "00A4040005AABB"))
    assert (code(reply), outcome(reply)) == ("INVALID", "NOT_SENT")
    assert "APDU 2" in reply.error.message and sim.apdus() == []

    batch = commands("805E9000", "805E63C2", "805E6A82", SERIAL)
    for command in batch["commands"]:
        command["expect"] = [{"value": 0x9000}, {"value": 0x63C0, "ignore": 0x0F}]
    reply = client.call(transmit=batch)
    assert (code(reply), outcome(reply)) == ("UNEXPECTED_STATUS", "KNOWN")
    assert answers(reply) == ["9000", "63C2", "6A82"]
    assert len(sim.apdus()) == 3


def test_a_request_for_one_card_never_reaches_another(sim, daemon, connect):
    client = connect()
    assert code(client.call(transmit=commands(SERIAL))) == "NO_READER"
    client.ok(subscribe={})
    sim.plug("acr40t", "t1")
    first = client.next_event("CARD_READY").slot.card_id
    sim.swap("t0")
    assert [kind(client.next_event()) for _ in range(3)] == [
        "CARD_REMOVED", "CARD_INSERTED", "CARD_READY"
    ]
    assert code(client.call(transmit=commands(SERIAL), card_id=first)) == "CARD_CHANGED"
    second = client.wait_card().card_id

    daemon.stop()
    assert not sim.slot()["powered"]
    daemon.start()
    client = connect()
    assert len({first, second, client.wait_card().card_id}) == 3
    sim.remove()
    client.wait_card(wait_card={"removal": True})
    assert code(client.call(transmit=commands(SERIAL))) == "NO_CARD"
    assert sim.apdus() == []
