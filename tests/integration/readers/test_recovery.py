"""Recovery takes the step that harms least, and a card that kept its power keeps its session."""

import errno

import pytest

from harness import wait_until
from harness.apdus import IS_VERIFIED, SERIAL, VERIFY
from harness.bare_host import descriptor
from harness.traffic import Traffic
from harness.wire import answers, code, commands, kind, outcome, pb

INCREMENT = "8010000004"
TWO_READERS = "generic,descriptor=" + "+".join([descriptor(0x4047E).partition("=")[2]] * 2)
# Every wait of the recovery shrinks with it, but for those that protect other slots.
HASTY = "[daemon]\ncommand-timeout = 200 ms\n"


class Payment:
    """A transaction whose PIN has been verified."""

    def __init__(self, client, slot="1-1/0"):
        self.client = client
        self.card_id = client.wait_card(slot=slot).card_id
        client.ok(subscribe={"slots": [slot]})
        self.transaction = client.begin(slot=slot)
        assert client.apdu(VERIFY, transaction=self.transaction) == "9000"

    def send(self, apdu):
        return self.client.send(transmit=commands(apdu), transaction=self.transaction)

    def assert_alive(self, faults=0):
        assert answers(self.client.reply(self.send(IS_VERIFIED))) == ["9000"]
        events = [kind(event) for event in self.client.events]
        news = [name for name in events if name not in ("SLOT_STATE", "SHARING_CHANGED")]
        assert news == ["READER_FAULT"] * faults


def asked_again(sim, disturb):
    """Disturbs the reader, and waits for the status query that must follow."""
    exchanges = sim.counters()["exchanges"]
    disturb()
    sim.wait(f"exchanges={exchanges + 1}")


@pytest.mark.parametrize("reader", ["acr40t", "acr33u", "acr30u"])
def test_noise_and_a_suspend_end_no_session(sim, client, reader):
    sim.plug(reader, "t1")
    payment = Payment(client)
    for disturb in (
        sim.glitch,
        lambda: sim.glitch(errno=errno.EILSEQ, times=3),
        lambda: sim.glitch(errno=errno.EOVERFLOW),
        lambda: sim.suspend(keep_power=True),
    ):
        asked_again(sim, disturb)
        payment.assert_alive()

    for count, disturb in enumerate((lambda: sim.glitch(pipe="in"),
                                     lambda: sim.suspend(keep_power=True)), 1):
        sim.fault("hold")
        request = payment.send(INCREMENT)
        sim.wait("held")
        disturb()
        sim.resume()
        assert answers(client.reply(request)) == [f"{count:08X}9000"]
    payment.assert_alive()
    assert sim.record("usb-reset", "clear-halt") == []


def test_the_notice_that_follows_a_resume_is_no_swap(sim, client):
    client.ok(subscribe={})
    sim.plug("acr38x")
    client.ok(get_slot={}, slot=client.next_event("READER_ADDED").slot.name)
    sim.insert("t1")
    client.next_event("CARD_READY")
    client.events.clear()
    payment = Payment(client)
    asked_again(sim, lambda: sim.suspend(keep_power=True))
    payment.assert_alive()
    asked_again(sim, sim.notice)
    payment.assert_alive()


def test_a_card_that_lost_its_power_in_a_suspend_is_found_out_unasked(sim, client):
    sim.plug("acr38x", "t1")
    payment = Payment(client)
    sim.suspend()
    sim.suspend(keep_power=True)
    assert client.next_event("CARD_RESET").slot.card_id != payment.card_id
    assert not {"CARD_REMOVED", "READER_REMOVED"} & set(map(kind, client.events))


def test_halted_notices_let_the_command_finish(sim, client):
    sim.plug("acr38x", "t1,busy=30,busy-ins=10")
    payment = Payment(client)
    sim.fault("halt-interrupt", when="before")
    assert answers(client.reply(payment.send(INCREMENT))) == ["000000019000"]
    client.next_event("READER_FAULT")
    payment.assert_alive(faults=1)
    sim.remove()
    client.next_event("CARD_REMOVED")
    assert sim.counters()["usb_resets"] == 0


def test_notices_that_fail_for_good_give_way_to_polling(sim, start_daemon, connect):
    daemon = start_daemon("[daemon]\nlog-level = debug\n")
    client = connect()
    sim.plug("acr38x", "t1")
    payment = Payment(client)
    sim.fault("hold")
    request = payment.send(INCREMENT)
    sim.wait("held")
    sim.glitch(times=1000000)
    wait_until(lambda: "ready -> draining" in daemon.log)
    sim.resume()
    assert answers(client.reply(request)) == ["000000019000"]
    for _ in range(3):
        client.next_event("READER_FAULT")
    payment.assert_alive(faults=3)
    sim.remove()
    client.next_event("CARD_REMOVED")
    assert daemon.log.count("will be polled") == 1 and sim.counters()["usb_resets"] == 0


def test_a_swap_just_after_noise_is_a_swap(sim, client):
    sim.plug("acr38x")
    sim.wait("listening")
    sim.insert("t1")
    payment = Payment(client)
    asked_again(sim, sim.glitch)
    payment.assert_alive()
    sim.swap("t1")
    assert kind(client.next_event("CARD_REMOVED", "CARD_POWERED_OFF")) == "CARD_REMOVED"


def test_a_reply_may_come_after_its_request_has_gone_during_a_fault(sim, client):
    """A second slot's write fails, and the reader waits for news of an unplug meanwhile."""
    sim.plug("octsim", "t0", "t0")
    for slot in "1-1/0", "1-1/1":
        client.wait_card(slot=slot)
    sim.fault("hold")
    first = client.send(transmit=commands(INCREMENT), slot="1-1/0", run_timeout_ms=200)
    sim.wait("held")
    sim.glitch(pipe="out")
    second = client.send(transmit=commands(INCREMENT), slot="1-1/1")
    assert code(client.reply(first)) == "TIMEOUT"
    sim.resume()
    assert code(client.reply(second)) == "READER"
    client.wait_card(slot="1-1/0")
    assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"


def test_a_slot_that_awaits_the_rest_of_an_abort_gets_it(sim, client, connect):
    sim.plug("acr33u", "t1", "", "t0")
    sam = Payment(connect(), "1-1/2")
    client.wait_card(slot="1-1/0")
    sim.fault("wrong-type", at="1-1/0")
    sim.fault("halt-out", at="1-1/0", on="abort")
    sim.fault("error", at="1-1/0", on="status", code="FF")
    assert code(client.call(transmit=commands(SERIAL), slot="1-1/0")) == "READER"
    sim.wait("aborts=2")
    client.wait_card(slot="1-1/0")
    sam.assert_alive(faults=1)


def test_a_halt_or_a_failed_write_spares_the_other_slots(sim, client, connect):
    sim.plug("acr33u", "t1", "", "t0")
    sam = Payment(connect(), "1-1/2")
    for faults, disturb in enumerate((lambda: sim.fault("halt-in"), lambda: sim.fault("halt-out"),
                                      lambda: sim.glitch(pipe="out")), 1):
        client.apdu(SERIAL, slot="1-1/0")
        disturb()
        reply = client.call(transmit=commands(INCREMENT), slot="1-1/0")
        assert (code(reply), outcome(reply)) == ("READER", "UNKNOWN")
        sam.assert_alive(faults)
        client.wait_card(slot="1-1/0")
    assert sim.counters()["usb_resets"] == 0


@pytest.mark.parametrize("firmware, card, fault", [
    ("no-abort,deaf-while-busy", "t1", "delay ms=600"),
    ("deaf-while-busy", "t1", "delay ms=600"),
    ("no-abort", "t1", "delay ms=600"),
    ("no-abort", "t0,busy=600,busy-ins=10", None),
    ("no-abort", "t1", "no-reply"),
])
def test_a_reader_that_cannot_abort_is_not_reset(sim, start_daemon, connect, firmware, card, fault):
    start_daemon(HASTY)
    sim.plug(f"acr33u,{firmware}", "t1", card)
    payment, other = Payment(connect()), connect()
    other.wait_card(slot="1-1/1")
    if fault:
        sim.command("fault", "1-1/1", *fault.split())
    reply = other.call(transmit=commands(INCREMENT), slot="1-1/1", run_timeout_ms=50)
    assert (code(reply), outcome(reply)) == ("TIMEOUT", "UNKNOWN")
    other.wait_card(slot="1-1/1")
    assert other.apdu("8012000004", slot="1-1/1") == "000000019000"
    payment.assert_alive()
    assert sim.counters()["usb_resets"] == 0


def test_recovery_climbs_one_rung_at_a_time(sim, start_daemon, connect):
    start_daemon(HASTY)
    client = connect()
    sim.plug("acr38x,no-abort", "t0")
    client.wait_card()
    client.apdu(SERIAL)
    traffic = Traffic(sim)
    traffic.skip()
    sim.fault("hold")
    assert code(client.call(transmit=commands(INCREMENT))) == "TIMEOUT"
    sim.wait(f"exchanges={sim.counters()['exchanges'] + 3}")
    assert [command[:2] for command in traffic.commands()][:4] == ["6F", "72", "65", "63"]
    sim.resume()
    client.wait_card()
    assert sim.counters()["usb_resets"] == 0


@pytest.mark.parametrize("reader", ["acr38x,misses=1", "acr33u,misses=2,no-abort"])
def test_a_reader_that_misses_its_first_command_is_asked_again(sim, start_daemon, connect, reader):
    start_daemon(HASTY)
    client = connect()
    sim.plug(reader, "t1")
    client.wait_card(slot="1-1/0")
    assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"
    assert sim.counters()["usb_resets"] == 0


def test_a_garbled_greeting_is_repeated(sim, client):
    sim.fault("wrong-type", at="1-1", on="status")
    sim.plug("acr38x", "t1")
    client.wait_card()
    assert sim.counters()["usb_resets"] == 0


def test_a_keyboard_is_reset_twice_at_most(sim, daemon, client):
    sim.fault("halt-out", at="1-1", on="any", times=7)
    sim.plug("generic,keyboard", "t1")
    client.wait_card()
    assert sim.counters()["usb_resets"] == 2
    assert "even after a USB reset" in daemon.log

    # A reader that has worked since may have its resets again.
    client.apdu(SERIAL)
    sim.fault("halt-out", on="any", times=3)
    assert code(client.call(transmit=commands(SERIAL))) == "READER"
    sim.wait("usb_resets=3")


def test_the_repair_of_one_interface_spares_the_other(sim, client, connect):
    sim.plug(TWO_READERS, "t1", "t1")
    payment = Payment(connect(), "1-1/1")
    client.wait_card(slot="1-1/0")
    sim.fault("hold", at="1-1/1")
    request = payment.send(INCREMENT)
    sim.wait("held", at="1-1/1")
    sim.fault("halt-in", at="1-1/0")
    assert code(client.call(transmit=commands(SERIAL), slot="1-1/0")) == "READER"
    assert sim.record("clear-halt") == []
    sim.resume()
    assert answers(payment.client.reply(request)) == ["000000019000"]
    client.wait_card(slot="1-1/0")
    assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"
    payment.assert_alive()


def test_a_device_that_hangs_whole_blocks_no_call_on_the_loop(sim, start_daemon, connect):
    start_daemon(HASTY)
    client = connect()
    sim.plug(TWO_READERS, "t1", "t1")
    sim.plug("acr38x", "t1")
    bystander = Payment(connect(), "1-2/0")
    for slot in "1-1/0", "1-1/1":
        client.wait_card(slot=slot)
    sim.fault("hang", at="1-1/0", on="status", ms=150)
    client.send(reset={"disposition": pb.DISPOSITION_RESET}, slot="1-1/0")

    def is_reset():
        bystander.assert_alive()
        return sim.counters("1-1")["usb_resets"]

    wait_until(is_reset)
    for slot in "1-1/0", "1-1/1":
        client.wait_card(slot=slot)
        assert code(client.call(transmit=commands(SERIAL), slot=slot)) == "OK"
    assert len(sim.record("lock")) >= 2 and sim.record("blocked-call") == []


def test_a_device_node_that_comes_late_is_waited_for(sim, daemon, client):
    sim.fault("open-fails", at="1-1", errno=errno.ENOENT, forever=True)
    sim.plug("acr38x", "t1")
    wait_until(lambda: "is missing" in daemon.log)
    sim.clear()
    assert client.wait_card().name == "1-1/0"


def test_a_kernel_driver_that_holds_the_reader_is_named(sim, client):
    sim.plug("generic,id=072f:2200,kernel-driver=pn533_usb")
    wait_until(lambda: client.ok(list={}).listing.unusable)
    unusable, = client.ok(list={}).listing.unusable
    assert unusable.cause == pb.UnusableReader.CAUSE_IN_USE
    assert "modprobe -r pn533_usb" in unusable.reason and "pcscd" not in unusable.reason
