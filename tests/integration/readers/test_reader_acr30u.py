"""The ACR30U's own protocol. Messages are shown without their hex framing."""

from harness.apdus import SERIAL, echo, pattern
from harness.bare_host import with_xor
from harness.traffic import Traffic
from harness.wire import code, commands, kind, outcome, pb


def message(instruction, data=""):
    size = len(bytes.fromhex(data))
    length = f"{size:02X}" if size < 255 else f"FF{size:04X}"
    return with_xor(f"01{instruction}{length}{data}".replace(" ", ""))


STATUS, POWER_ON, POWER_OFF = "01010000", "01800081", "01810080"


def test_status_events_and_power(sim, client):
    traffic = Traffic(sim, layout=str)
    client.ok(subscribe={})
    sim.plug("acr30u")
    assert client.next_event().slot.reader.name == "ACS ACR30U"
    info = client.ok(get_reader_info={}).reader_info
    assert traffic.commands() == [STATUS, message("06", "01"), STATUS, STATUS]
    assert (info.firmware, info.capabilities.card_present) == ("ACR30U 2.1", False)
    assert info.capabilities.card_types == [0, 1, 2, 5, 6, 0x0C, 0x0D]

    sim.insert("t0")
    assert kind(client.next_event()) == "CARD_INSERTED"
    assert client.next_event().slot.atr.hex() == "3b1718736c6f7473696d"
    assert traffic.commands() == [STATUS, message("07", "00"), message("02", "00"), POWER_ON]
    assert client.ok(get_reader_info={}).reader_info.capabilities.card_powered
    client.ok(reset={"disposition": pb.DISPOSITION_RESET})
    client.ok(reset={"disposition": pb.DISPOSITION_POWER_OFF})
    assert traffic.commands() == [STATUS, STATUS, POWER_ON, STATUS, POWER_OFF]
    assert [entry["warm"] for entry in sim.record("power-on")] == [False, True]

    sim.swap("t1")
    client.next_event("CARD_REMOVED")
    assert client.next_event("CARD_READY").slot.protocol == pb.PROTOCOL_T1
    sim.swap("t0,mute")
    assert "does not answer" in client.next_event("CARD_MUTE").detail
    assert traffic.notices() == ["01FF0100FF", "01FF0200FC"] * 2 + ["01FF0100FF"]


def test_t0_always_has_both_lc_and_le(sim, client):
    sim.plug("acr30u", "t0")
    client.wait_card()
    client.ok(get_slot={})
    traffic = Traffic(sim, layout=str)
    traffic.skip()
    for apdu, response, sent in (
        ("805E6A82", "6A82", ["805E6A82 00 00"]),
        (SERIAL, "000000019000", ["80CA0000 00 04"]),
        ("00A4000C020001", "9000", ["00A4000C 02 0001 00"]),
        (echo(3), "0001029000", ["80EE0000 03 000102 00", "00C00000 00 03"]),
        (echo(255), pattern(255) + "9000", [f"80EE0000 FF {pattern(255)} 00", "00C00000 00 FF"]),
        ("00B0000000", pattern(255) + "9000", ["00B00000 00 FF"]),  # 256 cannot be said
    ):
        assert client.apdu(apdu, follow=True) == response
        assert traffic.commands() == [message("A0", data) for data in sent]
    assert client.apdu(echo(600), follow=True) == pattern(600) + "9000"


def test_t1_runs_on_the_host(sim, client):
    traffic = Traffic(sim, layout=str)
    sim.plug("acr30u", "dual,wtx=1")
    assert client.wait_card().protocol == pb.PROTOCOL_T0
    client.ok(get_slot={})
    traffic.skip()
    assert client.ok(reset={"protocol": pb.PROTOCOL_T1}).slot.protocol == pb.PROTOCOL_T1
    assert client.apdu(SERIAL) == "000000019000"
    assert traffic.commands() == [
        STATUS, POWER_OFF, message("02", "0D"), POWER_ON, message("A1", "00 C1 01 80 40"),
        message("A1", "00 00 05 80CA000004 4B"), message("A1", "00 E3 01 02 E0"),
    ]
    assert client.apdu(echo(1000)) == pattern(1000) + "9000"
    assert client.ok(reset={"protocol": pb.PROTOCOL_T0}).slot.protocol == pb.PROTOCOL_T0
    assert message("02", "0C") in traffic.commands()


def test_a_card_pulled_in_mid_command_has_no_message_of_its_own(sim, client):
    sim.plug("acr30u", "t0")
    client.wait_card()
    sim.fault("pull")
    reply = client.call(transmit=commands(SERIAL))
    assert (code(reply), outcome(reply)) == ("NO_CARD", "UNKNOWN")
    assert client.ok(get_slot={}).slot.state == pb.CARD_ABSENT


def test_a_card_that_lost_its_power_is_not_called_removed(sim, client):
    sim.plug("acr30u", "t0")
    first = client.wait_card()
    sim.suspend()
    reply = client.call(transmit=commands(SERIAL))
    assert code(reply) not in ("OK", "NO_CARD")
    assert client.wait_card().card_id != first.card_id


def test_a_command_that_the_reader_cannot_read_is_sent_again_twice(sim, client):
    sim.plug("acr30u", "t0")
    client.wait_card()
    sim.fault("unreadable", times=2)
    assert client.apdu("8010000004") == "000000019000"
    sim.fault("unreadable", times=3)
    assert code(client.call(transmit=commands("8010000004"))) == "READER"
    client.wait_card()
    assert client.apdu("8010000004") == "000000029000"
    assert sim.counters()["usb_resets"] == 1


def test_the_configuration_binds_the_driver_to_another_id(sim, start_daemon, connect):
    sim.plug("acr30u,id=072f:8009", "t1")
    sim.plug("generic,id=072f:0001", "t1")
    daemon = start_daemon("[reader 072f:0001]\ndriver = ccid\n")
    client = connect()
    client.wait_card(slot="1-2/0")
    assert [slot.name for slot in client.ok(list={}).listing.slots] == ["1-2/0"]
    assert sim.counters("1-1")["exchanges"] == 0

    daemon.reload("[reader 072f:0001]\ndriver = ccid\n[reader 072f:8009]\ndriver = acr30u\n")
    assert client.wait_card(slot="1-1/0").reader.product_id == 0x8009
    assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"
    assert client.apdu(SERIAL, slot="1-2/0") == "000000029000"
