"""Each fault does what docs/simulator.md says, and the card's counter shows what it carried out."""

import errno

import pytest

from harness.bare_host import BULK_IN, BULK_OUT, INTERRUPT, block, descriptor
from harness.usbip import UsbError, UsbipDevice

INCREMENT = "8010000004"
FIRST = "000000019000"
# The reply to INCREMENT as the second command.
SOUND = f"80 06000000 00 02 00 00 00 {FIRST}"
MORE_TIME = "80 00000000 00 02 80 01 00"


@pytest.fixture
def sim(usbip_sim):
    return usbip_sim


@pytest.fixture
def host(attach):
    host = attach("acr38x", "t0")
    host.power_on()
    assert host.notice() == "5003"
    return host


def drain(host):
    return [message.hex() for message in iter(lambda: host.poll(BULK_IN), None)]


def failed(status, error):
    return f"80 00000000 00 02 {status:02X} {error:02X} 00"


@pytest.mark.parametrize("fault, messages, executed", [
    ("no-reply", [], 1),
    ("no-reply when=before", [], 0),
    ("time-extensions count=2", [MORE_TIME, MORE_TIME, SOUND], 1),
    ("stale-sequence", ["80 02000000 00 01 00 00 00 6F57", SOUND], 1),
    ("wrong-sequence", [f"80 06000000 00 82 00 00 00 {FIRST}"], 1),
    ("wrong-slot", [f"80 06000000 01 02 00 00 00 {FIRST}"], 1),
    ("wrong-type", [f"82 06000000 00 02 00 00 00 {FIRST}"], 1),
    ("wrong-length length=65536", [f"80 00000100 00 02 00 00 00 {FIRST}"], 1),
    ("truncated", ["80 06000000 00 02"], 1),
    ("empty-packet", ["", SOUND], 1),
    ("no-status-word", ["80 00000000 00 02 00 00 00"], 1),
    ("replace-data data=AB", ["80 01000000 00 02 00 00 00 AB"], 1),
    ("error code=A0", [failed(0x40, 0xA0)], 1),
    ("overcurrent", [failed(0x41, 0xFB)], 0),
    ("mute", [failed(0x40, 0xFE)], 0),
    ("parity", [failed(0x40, 0xFD)], 1),
    ("pull when=before", [failed(0x42, 0xFE)], 0),
    ("pull", [failed(0x42, 0xFE)], 1),
    ("swap card=t0", [failed(0x41, 0xFE)], 1),
    ("suspend", [], 1),
    ("no-reply ins=B0", [SOUND], 1),
    ("no-reply on=escape", [SOUND], 1),
])
def test_what_the_host_reads(sim, host, fault, messages, executed):
    sim.command("fault", *fault.split())
    host.send(0x6F, INCREMENT)
    assert drain(host) == [bytes.fromhex(message).hex() for message in messages]
    assert sim.counters()["apdus"] == executed


def test_skip_times_forever_and_clear(sim, host):
    def outcomes(count):
        return [host.transfer(INCREMENT).status for _ in range(count)]

    sim.fault("mute", skip=1, times=2)
    assert outcomes(4) == [0, 0x40, 0x40, 0]
    sim.fault("mute", forever=True)
    assert outcomes(3) == [0x40] * 3
    sim.clear()
    assert outcomes(1) == [0]


@pytest.mark.parametrize("when, executed", [("before", 0), ("after", 1)])
def test_hold_until_resumed(sim, host, when, executed):
    sim.fault("hold", when=when)
    assert host.transfer(INCREMENT) is None
    sim.wait("held")
    assert sim.card()["counter"] == executed
    sim.resume()
    assert host.receive().data == FIRST


def test_delay(sim, host):
    sim.fault("delay", ms=1)
    host.send(0x6F, INCREMENT)
    assert host.read(BULK_IN) == bytes.fromhex(SOUND)


def test_late_reply_precedes_the_next(sim, host):
    sim.fault("late-reply")
    assert host.transfer(INCREMENT) is None
    assert host.call(0x65).data == FIRST
    assert host.receive().sequence == host.sequence


@pytest.mark.parametrize("fault", ["endless-time-extensions", "endless-wtx"])
def test_abort_ends_endless_waiting(sim, host, fault):
    sim.fault(fault)
    host.send(0x6F, INCREMENT)
    assert [host.read(BULK_IN), host.read(BULK_IN)] == [bytes.fromhex(MORE_TIME)] * 2
    host.abort()
    assert drain(host)[-2:] == ["8000000000000240ff00", "81000000000003000000"]


def test_wedge_until_abort(sim, host):
    sim.fault("wedge-until-abort")
    assert host.transfer(INCREMENT) is None
    assert host.call(0x65).error == 0xE0
    host.abort()
    assert host.receive().status == 0
    assert host.call(0x65).status == 0


def test_wedge_until_reset(sim, host):
    sim.fault("wedge-until-reset")
    assert host.transfer(INCREMENT) is None
    host.abort()
    assert host.receive() is None
    host.reset()
    assert (host.call(0x65).status, host.notice()) == (1, "5003")


@pytest.mark.parametrize("fault, endpoint, executed", [
    ("halt-out", BULK_OUT, 0), ("halt-in", BULK_IN, 1), ("halt-interrupt", INTERRUPT, 1),
])
def test_halt_lasts_until_cleared(sim, host, fault, endpoint, executed):
    sim.fault(fault)
    with pytest.raises(UsbError) as failure:
        host.transfer(INCREMENT)
        host.notice()
    assert failure.value.errno == errno.EPIPE
    assert host.control(0x82, 0, index=endpoint, length=2) == b"\1\0"
    host.clear_halt(endpoint)
    assert (host.call(0x65).status, host.notice(), sim.card()["counter"]) == (0, None, executed)


def test_notices(sim, host):
    sim.fault("overcurrent")
    host.transfer(INCREMENT)
    assert host.notice() == "51000201"
    sim.swap()
    assert (host.notice(), host.notice()) == ("5003", None)
    sim.remove()
    assert host.notice() == "5002"
    sim.fault("lost-notice")
    sim.insert()
    assert (host.notice(), host.call(0x65).status) == (None, 1)


def test_suspend_is_silent(sim, host):
    sim.suspend()
    assert (host.notice(), host.call(0x65).status) == (None, 1)


def test_unplug_in_mid_command(sim, host):
    sim.fault("unplug")
    with pytest.raises(OSError):
        host.transfer(INCREMENT)
    assert sim.command("status")["readers"] == []


def test_replug_with_overlap_keeps_the_card(sim, host):
    before = sim.reader()
    sim.replug(overlap=100000)
    assert sim.reader()["address"] != before["address"]
    assert sim.card()["serial"] == before["slots"][0]["card"]["serial"]
    with pytest.raises(UsbError) as failure:
        host.send(0x65)
    assert failure.value.errno == errno.EPROTO
    UsbipDevice(sim.usbip_port, "1-1").close()


def test_bad_atr(sim, attach):
    host = attach("acr38x", "card,atr=3B800180")
    assert host.power_on().error == 0xF7
    sim.swap("card,atr=0300")
    assert host.power_on().error == 0xF8
    sim.swap("t0,mute-resets=1")
    sim.fault("bad-atr", skip=1)
    assert (host.power_on().error, host.power_on().data) == (0xFE, "3BFF18")


def test_t1_mischief(sim, attach):
    host = attach("acr38x", "t1")
    host.start_t1()
    sim.fault("wrong-sequence-bit")
    assert host.transfer(block(0, INCREMENT)).data == block(0x40, FIRST)
    assert host.transfer(block(0x82)).data == block(0x00, FIRST)
    assert host.transfer(block(0xC0)).data == block(0xE0)
    sim.fault("endless-wtx")
    assert host.transfer(block(0, INCREMENT)).data == block(0xC3, "02")
    assert host.transfer(block(0xE3, "02"), specific=2).data == block(0xC3, "02")
    sim.clear()
    assert host.transfer(block(0xE3, "02"), specific=2).data == block(0, "000000029000")


def test_a_fault_keeps_to_its_slot_while_others_work(sim, attach):
    host = attach(f"generic,{descriptor(0x20042, slots=2, busy=2)}", "t1", "t1")
    host.power_on(slot=0)
    host.power_on(slot=1)
    sim.fault("hold", at="1-1/1")
    assert host.transfer(INCREMENT, slot=1) is None
    assert host.transfer(INCREMENT, slot=0).data == FIRST


def test_acr30u_faults(sim, attach):
    host = attach("acr30u", "t0")
    host.receive()
    host.call(0x80)
    sim.fault("bad-checksum")
    host.send("01A006805E90000000E9")
    assert host.receive() == "019000029000" + "02"
    host.send("0505")
    assert host.receive() == "019000029000" + "03"
    sim.fault("pull")
    assert host.call(0xA0, "80100000 00 04") == ("6004", "")
    assert host.receive() == "01FF0200FC"
