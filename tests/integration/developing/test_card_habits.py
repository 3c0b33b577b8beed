"""The habits that simulated cards copy from real ones."""

import pytest

from harness import SimulatorError, wait_until
from harness.bare_host import block, descriptor, with_xor

TPDU_READER = "generic," + descriptor(0x00010030)
FAST_ATR = with_xor("9097 01")  # T=1, and TA1 = 97
VOLTS_5, VOLTS_3 = 1, 2
MUTE = 0xFE


def start_t0(attach, card):
    host = attach(TPDU_READER, card)
    host.power_on()
    return host


def test_desfire_answers_native_commands(attach):
    host = attach(TPDU_READER, "desfire")
    host.start_t1()
    exchanges = [
        ("60", "AF04010101001805"), ("AF", "AF04010101041805"), ("5A010000", "00"), ("AF", "1C"),
        ("BD01000000020000", "000001"), ("BD011F0000020000", "BE"), ("BD", "7E"),
        ("8010000004", "000000019000"),
    ]
    for index, (command, answer) in enumerate(exchanges):
        pcb = index % 2 << 6
        assert host.transfer(block(pcb, command)).data == block(pcb, answer)


def test_acos3_knows_only_class_80(attach):
    host = start_t0(attach, "acos3")
    assert host.transfer("00EE000002AABB").data == "6E00"
    assert host.transfer("80EE000002AABB").data == "6102"
    assert host.transfer("00C0000002").data == "6E00"
    assert host.transfer("80C0000002").data == "AABB9000"


@pytest.mark.parametrize("manner, answer", [("ignore", ""), ("decline", with_xor("FF01"))])
def test_pps_fails_only_above_the_limit(attach, manner, answer):
    host = attach(TPDU_READER, f"card,atr=3B{FAST_ATR},pps-limit=96,pps={manner}")
    host.power_on()
    assert host.transfer(with_xor("FF1197")).data == answer
    host.power_on()
    assert host.transfer(with_xor("FF1196")).data == with_xor("FF1196")


@pytest.mark.parametrize("option, survives", [("", True), (",fragile", False)])
def test_too_high_a_voltage(attach, usbip_sim, option, survives):
    host = attach(TPDU_READER, "t0,classes=B" + option)
    assert host.power_on(3).error == MUTE
    assert host.power_on(VOLTS_3).data
    host.call(0x63)
    assert host.power_on(VOLTS_5).error == MUTE
    assert bool(host.power_on(VOLTS_3).data) == survives
    assert usbip_sim.card()["damaged"] != survives


def test_a_forgetful_card_drops_its_answer(attach):
    host = start_t0(attach, "acos3,forgetful")
    assert host.transfer("80EE000002AABB").data == "6102"
    assert host.transfer("00C0000002").data == "6E00"
    assert host.transfer("80C0000002").data == "6985"


def test_the_pin_can_be_changed(attach):
    host = start_t0(attach, "t0,pin=11")
    exchanges = [
        ("002401000122", "6982"), ("00240000029922", "63C2"), ("00240000021122", "9000"),
        ("00240100023333", "9000"), ("002000000122", "63C2"), ("00200000023333", "9000"),
    ]
    assert [(apdu, host.transfer(apdu).data) for apdu, _ in exchanges] == exchanges


def test_a_card_keeps_its_debits_after_removal(attach, usbip_sim):
    host = start_t0(attach, "t0")
    assert host.transfer("8036000002A001").data == "6A88"
    for receipt in ("A001", "A002", "A001"):
        assert host.transfer("8034000002" + receipt).data == "9000"
    assert host.transfer("8036000002A001").data == "9000"
    serial = usbip_sim.remove()
    assert usbip_sim.find_card(serial)["debits"] == ["A001", "A002", "A001"]
    with pytest.raises(SimulatorError, match="neither in a slot nor"):
        usbip_sim.find_card(serial + 1)


@pytest.mark.parametrize("reader, card", [
    ("acr38x", "t0"), ("acr38x", "t1"), ("acr33u", "t1"), ("generic", "t1"),
])
def test_a_busy_card_asks_for_time_until_it_is_told(sim, daemon, reader, card):
    sim.plug(reader, card + ",busy=600000,busy-ins=10,busy-interval=1")
    daemon.slotctl("wait")
    daemon.slotctl("transmit", "--expect", "9000", "8012000004")
    replies = len(sim.record("reply"))
    process = daemon.spawn("transmit", "8010000004")
    sim.wait("working")
    wait_until(lambda: len(sim.record("reply")) > replies + 3)
    assert process.poll() is None
    sim.resume()
    assert "< 00 00 00 01\n< 90 00" in process.communicate()[0]
    assert sim.card()["counter"] == 1


def test_a_busy_card_answers_by_itself(sim, client):
    sim.plug("acr38x", "t1,busy=30,busy-interval=10")
    client.wait_card()
    assert client.apdu("8010000004") == "000000019000"
