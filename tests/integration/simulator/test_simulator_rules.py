"""Every rule of the simulator fires, with the failure that hardware would give."""

import errno
import re
from pathlib import Path

import pytest

from harness.bare_host import BULK_OUT, T1_PARAMETERS, block, descriptor, with_xor
from harness.usbip import UsbError

MUTE = 0xFE
SERIAL = "80CA000004"
SPECIFIC_MODE = "card,atr=3B90181000"
CLASS_B_ONLY = "card,atr=3B80801F021D"
NEEDS_GUARD_TIME = "card,atr=3B4005"
REJECTED = block(0x82)


def power_on(host):
    return host.power_on()


def start_t1(host):
    host.start_t1()


def transfer(data, **options):
    return lambda host: host.transfer(data, **options)


def parameters(protocol, data):
    return lambda host: host.set_parameters(protocol, data)


def pps(text):
    return transfer(with_xor(text))


# The rule, the reader and card, the host's steps, and the last reply's bError or data.
CASES = [
    ("message-too-long", "acr38x", "t0", [power_on, transfer("00" * 262)], 0x01),
    ("bad-length", "acr38x", "t0", [power_on, transfer(SERIAL, length=6)], 0x01),
    ("bad-length", "acr38x", "t0", [lambda host: host.call(0x65, "00")], 0x01),
    ("no-such-slot", "acr33u", "t0", [lambda host: host.call(0x65, slot=5)], 0x05),
    ("abort-unpaired", "acr38x", "t0", [lambda host: host.call(0x72)], 0x00),
    ("voltage-unsupported", "acr38x-2005", "t0", [lambda host: host.power_on(2)], 0x07),
    ("voltage-unsupported", "acr33u", "t0", [lambda host: host.power_on(0)], 0x07),
    ("wrong-class", "acr38x", CLASS_B_ONLY, [power_on, transfer("805E9000")], "9000"),
    ("bad-parameters", "acr38x", "t1", [power_on, parameters(1, "11 00 00 45 00 FE 00")], 11),
    ("bad-parameters", "acr38x", "t0", [power_on, parameters(0, T1_PARAMETERS)], 0x01),
    ("rate-unsupported", "acr38x-2005", "t0", [power_on, parameters(0, "1600000A00")], 10),
    ("rate-unsupported", f"generic,{descriptor(0x10030, rates=2)},rates=10752:43010", "t0",
     [power_on, parameters(0, "1800000A00")], 10),
    ("bad-level-parameter", "acr33u", "t1", [power_on, transfer(SERIAL, level=1)], 0x08),
    ("bad-level-parameter", "generic", "t1", [power_on, transfer("", level=0x10)], 0x08),
    ("pps-by-host", "acr40t", "t0", [power_on, pps("FF1018")], MUTE),
    ("pps-not-allowed", "acr38x", "t0", [power_on, transfer(SERIAL), pps("FF1018")], MUTE),
    ("pps-not-allowed", "acr38x", SPECIFIC_MODE, [power_on, pps("FF1018")], MUTE),
    ("pps-not-offered", "acr38x", "t0", [power_on, pps("FF1118")], MUTE),
    ("pps-not-offered", "acr40t", "t0", [power_on, parameters(0, "1500000A00")], MUTE),
    ("no-reset-after-pps", "acr38x", "t0,pps=ignore",
     [power_on, pps("FF1018"), transfer(SERIAL)], MUTE),
    ("wrong-rate", "acr38x", "t0", [power_on, pps("FF1018"), transfer(SERIAL)], MUTE),
    ("wrong-rate", "acr38x", SPECIFIC_MODE, [power_on, transfer(SERIAL)], MUTE),
    ("wrong-rate", f"generic,{descriptor(0x10000)}", "t0",
     [power_on, pps("FF1018"), parameters(0, "1800000A00"), transfer(SERIAL)], MUTE),
    ("wrong-protocol", "acr38x", "t1", [power_on, transfer(block(0, SERIAL))], MUTE),
    ("wrong-parameters", "acr38x", NEEDS_GUARD_TIME, [power_on, transfer(SERIAL)], MUTE),
    ("wrong-parameters", "acr38x", "t1",
     [power_on, parameters(1, "11 11 00 45 00 FE 00"), transfer(block(0, SERIAL))], MUTE),
    ("t0-bad-tpdu", "acr40t", "t0", [power_on, transfer("80EE0000014200")], 0x01),
    ("bad-apdu", "acr33u", "t1", [power_on, transfer("00B00000000100")], 0x01),
    ("t1-checksum", "acr38x", "t1", [start_t1, transfer(f"000005{SERIAL}00")], block(0x81)),
    ("t1-bad-block", "acr38x", "t1", [start_t1, transfer(block(0xC1, "00"))], REJECTED),
    ("t1-over-ifsc", "acr38x", "card,atr=3B800181",
     [start_t1, transfer(block(0, "00" * 33))], REJECTED),
    ("t1-sequence", "acr38x", "t1", [start_t1, transfer(block(0x40, SERIAL))], REJECTED),
    ("t1-out-of-turn", "acr38x", "t1", [start_t1, transfer(block(0xE3, "01"))], REJECTED),
    ("t1-out-of-turn", "acr38x", "t1",
     [start_t1, transfer(block(0, "80EA004040")), transfer(block(0x40, SERIAL))], block(0x92)),
    ("ifsd-too-large", "acr38x", "t1",
     [start_t1, transfer(block(0xC1, "FE")), transfer(block(0, "80EA010000"))], 0xFC),
    ("wtx-not-passed-on", "acr38x", "t1,wtx=1",
     [start_t1, transfer(block(0, SERIAL)), transfer(block(0xE3, "02"))], MUTE),
]
TESTED_APART = {
    "reader-busy", "no-such-endpoint", "acr30-bad-frame", "acr30-bad-apdu", "replay-departed"
}


@pytest.mark.parametrize("rule, reader, card, steps, expected", CASES, ids=[c[0] for c in CASES])
def test_rule(usbip_sim, attach, rule, reader, card, steps, expected):
    host = attach(reader, card)
    reply = [step(host) for step in steps][-1]
    assert (reply.error if reply.status & 0x40 else reply.data) == expected
    assert usbip_sim.take_violations() == [rule]


def test_second_command_while_another_slot_is_busy(usbip_sim, attach):
    host = attach("acr33u", "t0", "t0")
    usbip_sim.fault("hold", on="power-on")
    assert host.power_on() is None
    assert host.call(0x65, slot=1).error == 0xE0
    assert usbip_sim.take_violations() == ["reader-busy"]


def test_unknown_endpoint_and_short_message(usbip_sim, attach):
    host = attach("acr38x")
    with pytest.raises(UsbError) as failure:
        host.write(0x05, b"x")
    assert failure.value.errno == errno.EPROTO
    host.write(BULK_OUT, b"\x65\x00")
    assert usbip_sim.take_violations() == ["no-such-endpoint", "bad-length"]


def test_acr30u_rules(usbip_sim, attach):
    host = attach("acr30u", "t0")
    host.receive()
    host.send("01010001")
    assert host.receive() == "0505"
    host.call(0x80)
    assert host.call(0xA0, "80EE0000 01 42 01") == ("6703", "")
    assert usbip_sim.take_violations() == ["acr30-bad-frame", "acr30-bad-apdu"]


def test_every_rule_is_tested_and_documented():
    root = Path(__file__).parents[3]
    source = "".join(path.read_text() for path in root.glob("tests/simulator/*/*.c"))
    rules = set(re.findall(r'\b(?:violation|refuse)\([^,()]+,\s+"([a-z0-9-]+)"', source))
    assert rules == {case[0] for case in CASES} | TESTED_APART
    manual = (root / "docs/simulator.md").read_text()
    assert [rule for rule in rules if f"`{rule}`" not in manual] == []


def test_a_suspend_within_an_abort_is_not_the_hosts_fault(attach, usbip_sim):
    host = attach("acr38x", "t0")
    host.control(0x21, 1, (host.sequence + 1) % 256 << 8)
    usbip_sim.suspend()
    host.call(0x72)
    assert usbip_sim.take_violations() == []
