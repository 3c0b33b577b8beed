"""What only the ACR38x's manual has: GET_READER_INFORMATION and the card types."""

import pytest

from harness.apdus import SERIAL
from harness.traffic import Traffic, transfer
from harness.wire import answers, code, commands, pb


@pytest.mark.parametrize("reader, firmware, rate, voltages", [
    ("acr38x", "ACR38-112C", 250000, "ABCABC"), ("acr38x-2005", "ACR38-1100", 125000, "AA"),
])
def test_both_descriptors(sim, client, reader, firmware, rate, voltages):
    client.ok(subscribe={})
    sim.plug(reader, "t0,mute")
    client.next_event("CARD_MUTE")
    assert "".join(entry["class"] for entry in sim.record("power-on")) == voltages
    sim.swap("card,atr=3B1097")  # 500 kbit/s
    slot = client.next_event("CARD_READY").slot
    assert (slot.reader.name, slot.bit_rate) == ("ACS ACR38x (CCID)", rate)
    assert client.apdu(SERIAL) == "000000029000"
    assert client.ok(get_reader_info={}).reader_info.firmware == firmware


def test_get_reader_information_9_4_1(sim, client):
    sim.plug("acr38x", "t1")
    client.wait_card()
    traffic = Traffic(sim)
    traffic.skip()
    assert client.ok(get_reader_info={}).reader_info.capabilities == pb.ReaderCapabilities(
        max_command=255, max_response=255, card_types=[*range(10), 0x0C, 0x0D],
        card_present=True, card_powered=True,
    )
    assert traffic.work() == [transfer("FF 09 00 00 10")]
    assert client.apdu(SERIAL, epoch=1) == "000000019000"

    # Each field has its own value here, and a status word may follow.
    for status_word in "", "9000":
        sim.fault("replace-data", data=b"V1.23     ".hex() + "EC F0 2041 06 01" + status_word)
        info = client.ok(get_reader_info={}).reader_info
        assert (info.firmware, info.capabilities) == ("V1.23", pb.ReaderCapabilities(
            max_command=0xEC, max_response=0xF0, card_types=[0, 6, 0x0D], selected_type=6,
            card_present=True,
        ))

    sim.remove()
    client.wait_card(wait_card={"removal": True})
    assert not client.ok(get_reader_info={}).reader_info.HasField("capabilities")


@pytest.mark.parametrize("reader", ["acr38x", "acr33u"])
def test_card_types_of_processor_cards_appendix_a(sim, client, reader):
    sim.plug(reader, "dual")
    client.wait_card()
    traffic = Traffic(sim)
    for card_type, t in (0x0C, 0), (0x0D, 1), (0x0C, 0), (0x00, 1):
        select = f"FF A4 00 00 01 {card_type:02X}"
        epoch = client.ok(get_slot={}).slot.epoch
        traffic.skip()
        assert client.apdu(select) == "9000"
        assert transfer(select) in traffic.commands()
        slot = client.ok(get_slot={}).slot
        assert (slot.protocol, slot.epoch) == ((pb.PROTOCOL_T0, pb.PROTOCOL_T1)[t], epoch + 1)
        assert (client.apdu(SERIAL), sim.card()["protocol"]) == ("000000019000", t)
        assert client.ok(get_reader_info={}).reader_info.capabilities.selected_type == card_type

    reply = client.call(transmit=commands("FFA40000010C", SERIAL))
    assert (code(reply), answers(reply)) == ("CARD_RESET", ["9000"])

    # Section 4.3: a card with one protocol runs that, whatever was selected.
    card = client.wait_card().card_id
    sim.swap("t0")
    client.wait_card(wait_card={"except_card_id": card})
    assert client.apdu("FFA40000010D") == "9000"
    assert client.apdu(SERIAL) == "000000029000"
