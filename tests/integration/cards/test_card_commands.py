"""Commands and replies that depart from the standard, or from the reader's descriptor."""

import pytest

from harness.apdus import IS_VERIFIED, SERIAL, VERIFY, echo, pattern
from harness.bare_host import descriptor
from harness.real_data import real_reader
from harness.wire import answers, code, commands, outcome, pb

SELECT_FILE = "00A4000C020001"
GET_VERSION, READ_DATA, SELECT_APPLICATION = "60", "BD01000000020000", "5A010000"
ACOS3_ATR = "3BBE1100004101380000000000000000019000"
SHORT_APDU_READER = f"generic,{descriptor(0x204B0)}"


@pytest.fixture
def present(sim, client):
    def plug(reader, card):
        return client.wait_card(slot=sim.plug(reader, card) + "/0")
    return plug


def sent(sim):
    """The data of each XfrBlock."""
    return [entry["bytes"][20:] for entry in sim.record("command") if entry["bytes"][:2] == "6F"]


@pytest.mark.parametrize("card", ["t0", "t1"])
@pytest.mark.parametrize("reader", ["acr38x", "acr33u", "generic"])
def test_a_chained_reply_is_joined_at_any_level(client, present, reader, card):
    present(f"{reader},chain-replies=128", card)
    assert client.apdu(SELECT_FILE) == "9000"
    for size in 126, 127, 200, 255:
        assert client.apdu(f"00B00000{size:02X}") == pattern(size) + "9000"


@pytest.mark.parametrize("reader", [
    ("HID_Aviator",), ("Cherry_KC_1000_SC_DI", "id=046a:00a1", "release=0100"),
])
def test_a_reader_that_understates_its_level(client, present, reader):
    slot = present(real_reader(*reader, "carries-extended"), "t1")
    assert slot.reader.max_apdu_size > 65535
    assert client.apdu(echo(1000)) == pattern(1000) + "9000"


def test_an_unknown_short_apdu_reader_gets_a_raw_extended_apdu_that_fits(sim, client, present):
    present(f"{SHORT_APDU_READER},carries-extended", "t1")
    reply = client.call(transmit=commands("80EA0400000400"))
    assert (code(reply), outcome(reply)) == ("NOT_SUPPORTED", "NOT_SENT")
    assert "raw" in reply.error.message
    reply = client.ok(transmit=commands("80EA0400000400", raw=True))
    assert answers(reply) == [pattern(1024) + "9000"]
    assert code(client.call(transmit=commands(echo(300), raw=True))) == "NOT_SUPPORTED"


def test_a_reader_that_refuses_a_raw_command_leaves_the_session_alone(sim, client, present):
    present(SHORT_APDU_READER, "t1")
    sim.allow("bad-apdu")
    for command in "80EA0400000400", GET_VERSION:
        assert code(client.call(transmit=commands(command, raw=True))) == "READER"
    assert client.apdu(SERIAL, epoch=1) == "000000019000"


@pytest.mark.parametrize("reader", ["acr38x", "acr30u", "acr33u", "generic"])
def test_native_commands(sim, client, present, reader):
    present(reader, "desfire")
    assert code(client.call(transmit=commands(GET_VERSION))) == "INVALID"
    assert code(client.call(transmit=commands("", raw=True))) == "INVALID"
    assert sim.apdus() == []

    reply = client.ok(transmit=commands(
        GET_VERSION, SELECT_APPLICATION, READ_DATA, SERIAL, raw=True, follow=True))
    assert [(each.data.hex(), each.sw, each.no_status) for each in reply.responses.responses] == [
        ("af0401010100", 0x1805, False), ("00", 0, True), ("00", 0x0001, False),
        ("00000001", 0x9000, False),
    ]

    batch = commands(SELECT_APPLICATION, GET_VERSION, raw=True)
    batch["commands"][0]["expect"] = [{"value": 0, "ignore": 0xFFFF}]
    reply = client.call(transmit=batch)
    assert (code(reply), len(reply.responses.responses)) == ("UNEXPECTED_STATUS", 1)


def test_a_raw_reply_may_be_anything_but_empty(sim, client, present):
    present("generic", "desfire")
    sim.fault("replace-data", data="006105")
    assert answers(client.ok(transmit=commands(READ_DATA, raw=True, follow=True))) == ["006105"]
    sim.fault("no-status-word", length=0)
    assert code(client.call(transmit=commands(GET_VERSION, raw=True))) == "READER"


def test_t0_carries_only_a_header_and_the_data_that_it_announces(sim, client, present):
    present("acr39u", "t0")
    for command in GET_VERSION, READ_DATA, "00D6000004AABB", "00D6000001AABBCC":
        reply = client.call(transmit=commands(SERIAL, command, raw=True))
        assert (code(reply), outcome(reply)) == ("NOT_SUPPORTED", "NOT_SENT")
    assert sent(sim) == []
    reply = client.ok(transmit=commands("805E6A820000", echo(2), raw=True))
    assert (answers(reply), sent(sim)) == (["6A82", "6102"], ["805E6A8200", "80EE0000020001"])


def test_a_command_that_cannot_be_carried_ends_nobodys_session(client, connect, present):
    present("acr38x", "t0")
    client.apdu(VERIFY)
    other = connect(uid=1001)
    assert code(other.call(transmit=commands(GET_VERSION, raw=True))) == "NOT_SUPPORTED"
    transaction = client.begin()
    assert code(other.call(transmit=commands(GET_VERSION, raw=True))) == "NOT_SUPPORTED"
    assert client.apdu(IS_VERIFIED, transaction=transaction, epoch=1) == "9000"


def test_get_response_falls_back_on_the_commands_class(sim, client, present):
    present("acr40t", "t0,cla=80")
    for _ in range(2):
        assert client.apdu(echo(2), follow=True) == "00019000"
    assert [each[:4] for each in sent(sim)] == ["80EE", "00C0", "80C0", "80EE", "80C0"]


def test_an_acos3_is_known_before_a_wrong_class_can_lose_its_response(sim, client, present):
    present("acr40t", f"card,atr={ACOS3_ATR},cla=80,forgetful")
    assert client.apdu(echo(2), follow=True) == "00019000"
    assert [each[:4] for each in sent(sim)] == ["80EE", "80C0"]


@pytest.mark.parametrize("ending", ["TIMEOUT", "CANCELLED"])
def test_a_batch_that_ends_between_two_apdus_leaves_its_card_alone(sim, client, connect, ending):
    sim.plug("acr33u", "t1", "t1")
    for slot in "1-1/0", "1-1/1":
        client.wait_card(slot=slot)
    sim.fault("hold", at="1-1/0")
    sim.fault("hold", at="1-1/1")
    batch = client.send(transmit=commands(SERIAL, SERIAL), slot="1-1/0",
                        run_timeout_ms=600 if ending == "TIMEOUT" else 0)
    sim.wait("held")
    other = connect()
    slow = other.send(transmit=commands(SERIAL), slot="1-1/1")
    other.sync()
    sim.resume()
    sim.wait("fired")
    if ending == "CANCELLED":
        client.ok(cancel={"id": batch})

    reply = client.reply(batch)
    assert (code(reply), outcome(reply), answers(reply)) == (ending, "NOT_SENT", ["000000019000"])
    assert not reply.error.repeatable
    sim.resume()
    assert code(other.reply(slow)) == "OK"
    assert client.apdu(SERIAL, slot="1-1/0", epoch=1) == "000000019000"
    assert client.ok(get_slot={}, slot="1-1/0").slot.state == pb.CARD_READY
