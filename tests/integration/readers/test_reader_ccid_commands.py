"""The CCID messages that three manuals share: ACR40T 7.1, ACR38x 9.1 and ACR33U-A1 9.1."""

import pytest

from harness.apdus import SERIAL
from harness.traffic import Traffic, transfer
from harness.wire import code, commands, outcome, pb

GET_SLOT_STATUS = "65 00000000 00 .. 000000"
POWER_OFF = "63 00000000 00 .. 000000"
GET_PARAMETERS = "6C 00000000 00 .. 000000"
RESET_PARAMETERS = "6D 00000000 00 .. 000000"
SET_T0 = "61 05000000 00 .. 000000 1800000A00"
SET_T1 = "61 07000000 00 .. 010000 1810004500FE00"
T1_SERIAL = "00 00 05 80CA000004 4B"

# The ACR38x manual's appendix B, which misspells CONFLICT.
SLOT_ERRORS = {
    0xFF: ("CMD_ABORTED", "READER"),
    0xFE: ("ICC_MUTE", "CARD_MUTE"),
    0xFD: ("XFR_PARITY_ERROR", "CARD_PROTOCOL"),
    0xFC: ("XFR_OVERRUN", "CARD_PROTOCOL"),
    0xFB: ("HW_ERROR", "READER"),
    0xF8: ("BAD_ATR_TS", "CARD_PROTOCOL"),
    0xF7: ("BAD_ATR_TCK", "CARD_PROTOCOL"),
    0xF6: ("ICC_PROTOCOL_NOT_SUPPORTED", "NOT_SUPPORTED"),
    0xF5: ("ICC_CLASS_NOT_SUPPORTED", "NOT_SUPPORTED"),
    0xF4: ("PROCEDURE_BYTE_CONFLICT", "CARD_PROTOCOL"),
    0xF3: ("DEACTIVATED_PROTOCOL", "READER"),
    0xF2: ("BUSY_WITH_AUTO_SEQUENCE", "READER"),
    0xE0: ("CMD_SLOT_BUSY", "READER"),
}


def power_on(voltage):
    return f"62 00000000 00 .. {voltage:02X}0000"


@pytest.mark.parametrize("reader, voltage, t0_start, t1_start, t1_apdu", [
    ("acr40t", 0, [SET_T0], [SET_T1, transfer("00 C1 01 F7 37")], T1_SERIAL),
    ("acr38x", 1, [transfer("FF 10 18 F7"), SET_T0],
     [transfer("FF 11 18 F6"), SET_T1, transfer("00 C1 01 F7 37")], T1_SERIAL),
    ("acr38x-2005", 1, [transfer("FF 10 18 F7"), SET_T0],
     [transfer("FF 11 18 F6"), SET_T1, transfer("00 C1 01 FE 3E")], T1_SERIAL),
    ("acr33u", 1, [SET_T0], [SET_T1], SERIAL),
], ids=["acr40t", "acr38x", "acr38x-2005", "acr33u"])
def test_each_message(sim, start_daemon, connect, reader, voltage, t0_start, t1_start, t1_apdu):
    traffic = Traffic(sim)
    sim.plug(reader)
    start_daemon()
    client = connect()
    client.ok(subscribe={"types": [pb.EVENT_CARD_READY, pb.EVENT_CARD_REMOVED]})
    for slot in client.ok(list={}).listing.slots:
        client.ok(get_slot={}, slot=slot.name)
    assert traffic.commands()[0] == GET_SLOT_STATUS

    for card, start, apdu in ("t0", t0_start, SERIAL), ("t1", t1_start, t1_apdu):
        serial = sim.insert(card)
        client.next_event("CARD_READY")
        assert client.apdu(SERIAL) == f"{serial:08X}9000"
        assert traffic.work() == [power_on(voltage), *start, transfer(apdu)]

        set_parameters = next(each for each in start if each.startswith("61"))
        assert client.ok(parameters={}).parameters.data == bytes.fromhex(set_parameters[25:])
        client.ok(reset={"disposition": pb.DISPOSITION_RESET})
        client.ok(reset={"disposition": pb.DISPOSITION_POWER_OFF})
        assert traffic.work() == [GET_PARAMETERS, power_on(voltage), *start, POWER_OFF]

        client.ok(reset={})
        traffic.skip()
        assert client.ok(parameters={"reset": True}).parameters.data[0] == 0x11
        assert traffic.work() == [RESET_PARAMETERS, POWER_OFF, power_on(voltage), *start]
        sim.remove()
        client.next_event("CARD_REMOVED")


def test_parameters_follow_the_atr(sim, client):
    """Inverse convention, guard time, WI; and a reserved BWI, CWI, IFSC and CRC."""
    traffic = Traffic(sim)
    sim.plug("acr38x", "card,atr=3FD0950540FF")
    card = client.wait_card().card_id
    assert "61 05000000 00 .. 000000 950205FF00" in traffic.commands()
    sim.swap("card,atr=3BD013FF817120B50158")
    client.wait_card(wait_card={"except_card_id": card})
    assert "61 07000000 00 .. 010000 1311FF95002000" in traffic.commands()


def test_every_slot_error_is_named(sim, client):
    sim.plug("acr38x", "t0")
    for value, (name, error) in SLOT_ERRORS.items():
        client.wait_card()
        client.apdu(SERIAL)
        sim.fault("error", code=f"{value:02X}")
        reply = client.call(transmit=commands(SERIAL))
        assert (reply.error.reader_error, code(reply), outcome(reply)) == (name, error, "UNKNOWN")
        assert f"({name}, {value:02X})" in reply.error.message


def test_t1_names_the_errors_that_outlast_its_retries(sim, client):
    sim.plug("acr38x", "t1")
    for value in 0xFE, 0xFD, 0xFC:
        client.wait_card()
        client.apdu(SERIAL)
        # Three tries for the block, and three to resynchronise.
        sim.fault("error", code=f"{value:02X}", on="transfer", when="before", times=6)
        reply = client.call(transmit=commands(SERIAL))
        assert (reply.error.reader_error, code(reply)) == SLOT_ERRORS[value]


LEDS, BEEP, VOLTAGE, BUTTON = {"set_leds": {}}, {"beep": {}}, {"voltage": {}}, {"button": {}}


def test_what_a_model_lacks_is_refused_and_not_sent(sim, client):
    for reader, calls in {
        "acr40t": [LEDS, BEEP],
        "acr38x": [LEDS, BEEP, VOLTAGE, BUTTON],
        "acr33u": [VOLTAGE, BUTTON, {"transmit": commands(SERIAL, "00B00000000400")}],
        "acr30u": [LEDS, BEEP, VOLTAGE, BUTTON, {"escape": {"data": b"\1"}}, {"parameters": {}}],
        "generic": [LEDS, BEEP, VOLTAGE, BUTTON, {"escape": {"data": bytes(262)}}],
    }.items():
        port = sim.plug(reader, "t1")
        for index in range(client.wait_card(slot=f"{port}/0").reader.slot_count):
            client.ok(get_slot={}, slot=f"{port}/{index}")
        client.apdu(SERIAL, slot=f"{port}/0")
        before = sim.counters(port)["exchanges"]
        for call in calls:
            reply = client.call(slot=f"{port}/0", **call)
            assert (code(reply), outcome(reply)) == ("NOT_SUPPORTED", "NOT_SENT"), (reader, call)
            assert "not supported by this reader" in reply.error.message
        assert sim.counters(port)["exchanges"] == before, reader
