"""The simulated readers and cards against the bytes of the manuals and standards."""

import csv
import errno
from pathlib import Path

import pytest

from harness.bare_host import BULK_IN, CcidHost, block, descriptor, with_xor
from harness.usbip import UsbError, UsbipDevice, list_devices

REAL_DESCRIPTORS = Path(__file__).parents[4] / "shared/data/ccid-descriptors.tsv"
T0_ATR = "3B1718736C6F7473696D"
OK = "9000"


@pytest.fixture
def sim(usbip_sim):
    return usbip_sim


def pattern(length):
    return bytes(i % 251 for i in range(length)).hex().upper()


def test_usbip_lists_and_lends_each_device_once(sim, attach):
    host = attach("acr40t")
    attach("acr30u")
    assert list_devices(sim.usbip_port) == {"1-1": ("072f:b501", [11]), "1-2": ("072f:0001", [0])}
    assert host.control(0x80, 6, 0x0302, length=255)[2:].decode("utf-16") == "ACR40T ICC Reader"
    for bus_id, cause in ("1-1", errno.EBUSY), ("1-3", errno.ENODEV):
        with pytest.raises(UsbError) as failure:
            UsbipDevice(sim.usbip_port, bus_id)
        assert failure.value.errno == cause


@pytest.mark.skipif(not REAL_DESCRIPTORS.exists(), reason="the real descriptors are not here")
@pytest.mark.parametrize("model, name", [
    ("acr40t", "ACS_ACR40T_ICC_Reader"), ("acr38x", "ACS_ACR38_plugin"),
    ("acr38x-2005", "ACR38U-CCID"), ("acr33u", "acs_acr33u"),
])
def test_descriptors_are_the_real_ones(attach, model, name):
    rows = csv.DictReader(REAL_DESCRIPTORS.read_text().splitlines()[1:], delimiter="\t")
    real = next(row for row in rows if row["name"] == name)
    configuration = attach(model).control(0x80, 6, 0x0200, length=255)
    assert configuration[18:72].hex() == real["descriptor_hex"]


def test_packets(attach):
    host = attach("acr38x", "t0")
    host.power_on()
    host.send(0x6F, "80EA003434")  # a reply of exactly 64 bytes
    assert [len(host.read(BULK_IN, 64)), len(host.read(BULK_IN, 64))] == [64, 0]
    host.send(0x6F, "80EA003434")
    assert (len(host.read(BULK_IN, 128)), host.poll(BULK_IN)) == (64, None)
    host.send(0x6F, "80EA003434")
    with pytest.raises(UsbError) as failure:
        host.read(BULK_IN, 20)
    assert failure.value.errno == errno.EOVERFLOW


def test_resets_and_voltages(sim, attach):
    host = attach("acr38x", "t0,classes=B,warm-atr=3B00")
    assert host.power_on(1).error == 0xFE
    assert host.power_on(2).data == T0_ATR
    assert host.transfer("002000000431323334").data == OK
    assert host.power_on(2).data == "3B00"
    assert host.transfer("00200000").data == "63C3"


def test_rates(sim, attach):
    host = attach(f"generic,{descriptor(0x10000)}", "t0,max-rate=50000")
    for fidi, rate, answer in ("18", 129032, ""), ("13", 43010, OK):
        host.power_on()
        assert host.transfer(with_xor(f"FF10{fidi}")).data == with_xor(f"FF10{fidi}")
        host.set_parameters(0, f"{fidi}00000A00")
        assert host.call(0x73, "A00F0000" + rate.to_bytes(4, "little").hex()).type == 0x84
        assert host.transfer("805E9000").data == answer
    sim.swap("t0,pps=decline")
    host.power_on()
    assert host.transfer(with_xor("FF1018")).data == "FF00FF"


def test_t0_envelope_and_records(attach):
    host = attach("acr38x", "t0")
    host.power_on()
    apdu = f"80EE000000012C{pattern(300)}0000"
    exchanges = [
        (f"00C20000FF{apdu[:510]}", OK),
        (f"00C2000036{apdu[510:]}", "6100"),
        ("00C2000000", "6100"),
        ("00C0000000", pattern(256) + "612C"),
        ("00C0000000", "6C2C"),
        ("00C000002C", pattern(300)[512:] + OK),
        ("8010000000", "6C04"),
        ("8010000004", "00000001" + OK),
        ("00A4000C020004", OK),
        ("00B2020410", "02" * 16 + OK),
        ("00A4000C020001", OK),
        ("00D6000102ABCD", OK),
        ("00B0000004", "00ABCD03" + OK),
    ]
    assert [(command, host.transfer(command).data) for command, _ in exchanges] == exchanges


def test_extended_apdu_chaining(attach):
    host = attach(f"generic,{descriptor(0x40042, max_message=210)}", "t1")
    host.power_on()
    apdu = f"80EE00000001C2{pattern(450)}0000"
    replies = [
        host.transfer(data, level=level)
        for data, level in
        ((apdu[:400], 1), (apdu[400:800], 3), (apdu[800:], 2), ("", 0x10), ("", 0x10))
    ]
    assert [reply.detail for reply in replies] == [0x10, 0x10, 1, 3, 2]
    assert "".join(reply.data for reply in replies) == pattern(450) + OK


def test_interfaces_are_separate_readers(sim, attach):
    one = descriptor(0x20042)
    host = attach(f"generic,{one}+{one.partition('=')[2]},rates=9600:-1,no-interrupt", "", "t0")
    assert host.call(0x65).status == 2
    host.interface = 1
    assert host.power_on().data == T0_ATR
    assert host.control(0xA1, 3, index=1, length=64).hex() == "80250000ffffffff"


def test_acr40t_firmware_and_voltage_sequence(sim, attach):
    host = attach("acr40t", "t0,classes=AB")
    assert host.escape("E000001900") == "E10000000B4143523430542D50313030"
    assert host.escape("E000000B00") == "E10000000100"
    host.power_on(0)
    assert sim.slot()["class"] == "B"
    assert host.escape("E000000B0103") == "E10000000103"
    host.call(0x63)
    assert host.power_on(0).error == 0xFE


def test_acr40t_button(sim, attach):
    host = attach("acr40t", "t0")
    host.notice()
    assert host.escape("E00000E301FF") == "E100000003019000"
    sim.press()
    assert (host.notice(), host.call(0x65).status) == ("5002", 2)
    sim.release()
    assert host.notice() == "5003"

    assert host.escape("E00000E30100") == "E100000003009000"
    sim.press()
    assert (host.escape("E00000E302"), host.notice()) == ("E10000000401009000", None)
    sim.press(ms=1)
    sim.wait("released")
    assert host.escape("E00000E302") == "E10000000400009000"
    assert host.escape("E00000E30103") == "E100000003006700"
    assert host.escape("E00000E30102") == "E100000003029000"
    assert host.escape("E00000E302") == "E10000000400026700"
    assert attach("acr40t,no-button").call(0x6B, "E00000E301FF").status == 0x42


def test_acr38x_information_and_card_types(sim, attach):
    host = attach("acr38x", "dual")
    host.power_on()
    assert host.transfer("FFA40000010D").data == OK
    assert host.transfer("FF09000010").data == b"ACR38-112C".hex().upper() + "FFFF33FF0D03"
    assert host.transfer(block(0, "805E9000")).data == block(0, OK)


def test_acr33u(sim, attach):
    host = attach("acr33u", "t0", "", "t1")
    assert host.notice() == "500300"
    assert [host.call(0x65, slot=slot).status for slot in range(5)] == [1, 2, 1, 1, 1]
    assert [host.power_on(slot=slot).status for slot in (2, 3)] == [0, 0x41]
    assert host.escape("010001000005") == "8100000000"
    assert host.escape("010001000008") == "8100000001"
    assert host.escape("08000100005A") == "8800000000"
    assert host.escape("0400000000").startswith("8400040000" + b"ACR33-A1 ".hex().upper())
    assert (sim.reader()["leds"], sim.reader()["buzzer"]) == (5, True)


def test_acr30u(sim, attach):
    host = attach("acr30u,id=072f:8009")
    assert host.call(0x80) == ("6002", "")
    sim.insert("dual")
    assert host.receive() == "01FF0100FF"
    assert host.call(0x01)[1][-4:] == "0001"
    assert host.call(0x80)[0] == OK
    assert host.call(0xA0, "80EA00FF 00 FF") == (OK, pattern(255) + OK)
    assert [host.call(0x81)[0], host.call(0x02, "0D")[0], host.call(0x80)[0]] == [OK, OK, "9001"]
    assert host.call(0xA1, block(0, "805E9000")) == (OK, block(0, OK))
    assert host.call(0x88) == ("6005", "")

    host.call(0x06, "02")
    sim.swap("sle4442")
    assert host.call(0x80) == ("6003", "")
    host.call(0x02, "00")
    assert host.call(0x80) == ("9010", "A2131091")
    host.call(0x02, "06")
    assert host.call(0x90, "004002") == (OK, "FFFF")


def test_memory_card(sim, attach, tmp_path):
    host = attach("acr38x", "sle4442,code=123456")
    assert host.power_on().data == "3B04A2131091"
    assert host.set_parameters(0, "1100000A00")[4:6] == (0x40, 0x00)
    assert host.transfer("00A4000C023F00").error == 0xFE
    assert host.transfer("FFA400000106").data == OK
    assert host.transfer("FF20000003123456").data == "9007"
    assert host.transfer("FFD0004002ABCD").data == OK
    assert sim.peek(0x40, 2) == b"\xAB\xCD"
    assert sim.counters()["write_cycles"] >= 2 and sim.counters()["memory_ns"] > 0

    serial = sim.card()["serial"]
    sim.memory("save", file=tmp_path / "card")
    sim.memory("poke", offset=0x40, data=b"\x11")
    sim.memory("tear", step=1)
    assert host.transfer("FFD000410100")[4:6] == (0x42, 0xFE)
    assert sim.peek(0x40, 1, card=serial) == b"\x11"
    sim.insert(f"sle4442,load={tmp_path / 'card'}")
    assert sim.peek(0x40, 2) == b"\xAB\xCD"


def test_line_time(sim, attach):
    host = attach("acr38x", "t1")
    host.start_t1()
    etu_ns = 372 / 4e6 * 1e9
    assert sim.counters(reset=True)["reset_ns"] == pytest.approx(1e7 + 15 * 12 * etu_ns, rel=1e-3)
    host.transfer(block(0, "80CA000004"))
    counters = sim.counters()
    assert counters["line_ns"] == pytest.approx(((9 + 10) * 12 + 2 * 10) * etu_ns, rel=1e-3)
    assert counters["payload_ns"] == pytest.approx((5 + 6) * 12 * etu_ns, rel=1e-3)
    assert counters["usb_ns"] == pytest.approx(1e6 + 2e6 / 19, rel=1e-3)
    assert counters["modelled_ns"] == counters["line_ns"] + counters["usb_ns"]


def test_real_time_never_answers_early(start_simulator, cleanup):
    sim = start_simulator("--usbip", "0", "--real-time", "--card", "t0")
    host = CcidHost(sim.usbip_port, "1-1")
    cleanup.callback(host.close)
    host.send(0x62)
    host.read(BULK_IN)
    command, reply = sim.record("command", "reply")
    counters = sim.counters()
    assert reply["time_us"] - command["time_us"] > counters["modelled_ns"] / 1000 - 1
    assert counters["busy_ns"] > counters["modelled_ns"] - 2000
    host.send(0x65)
    assert sim.counters()["idle_ns"] > 0
