"""What each fault is called, faults that last, and those that strike between commands."""

import pytest

from harness import wait_until
from harness.lane import Lane, assert_truthful
from harness.wire import code, commands, kind, outcome, pb

POWER_CYCLE = {"disposition": pb.DISPOSITION_POWER_CYCLE}


@pytest.fixture
def plug(sim, daemon, connect):
    """plug(READER, CARD, ...) gives a Lane. Its replies are held against the record at the end."""
    lanes = []

    def start(*arguments, ready=True, **options):
        lanes.append(Lane(sim, connect(), *arguments, **options))
        if ready:
            lanes[-1].assert_works()
        return lanes[-1]

    yield start
    assert_truthful(sim, lanes)


def test_errors_name_the_fault(sim, plug):
    lane = plug("acr38x", "t0")
    for fault, expected, reader_error, words in (
        ("error code=84", "READER", "VENDOR_ERROR", "84"),
        ("overcurrent", "READER", "HW_ERROR", "short circuit"),
        ("mute", "CARD_MUTE", "ICC_MUTE", "does not answer"),
        ("parity", "CARD_PROTOCOL", "XFR_PARITY_ERROR", "parity"),
        ("wrong-length", "READER", "", "length"),
        ("wrong-type", "READER", "", "wrong type"),
        ("no-status-word", "READER", "", "no status word"),
        ("no-status-word length=8 skip=1", "READER", "", "no status word"),
        ("halt-in", "READER", "", "halted"),
        ("endless-time-extensions", "TIMEOUT", "", "in time"),
        ("endless-wtx", "TIMEOUT", "", "in time"),
    ):
        lane.story = fault
        lane.fault(fault)
        reply = lane.echo(timeout_ms=100 if expected == "TIMEOUT" else 0)
        assert (code(reply), reply.error.reader_error) == (expected, reader_error), fault
        assert words in reply.error.message
        sim.clear()
        lane.assert_works()
    assert any("overcurrent" in event.detail for event in lane.client.events)


@pytest.mark.parametrize("reader", ["acr40t", "acr33u", "acr30u"])
def test_requests_behind_a_lost_card_or_reader_are_not_sent(sim, plug, reader):
    lane = plug(reader, "t1")
    client = lane.client

    def swap():
        sim.swap(at=lane.slot)
        sim.resume()

    for mishap in swap, sim.replug, lambda: sim.replug(overlap=100):
        old = lane.assert_works().card_id
        before = sim.apdus()
        lane.fault("hold")
        increment = {"slot": lane.slot, "card_id": old, "transmit": commands("8010000004")}
        first, second = client.send(**increment), client.send(**increment)
        sim.wait("held")
        client.sync()
        mishap()
        assert outcome(client.reply(first)) == "UNKNOWN"
        reply = client.reply(second)
        assert code(reply) in ("CARD_CHANGED", "NO_READER") and outcome(reply) == "NOT_SENT"
        assert sim.apdus() == before
        assert lane.assert_works().card_id != old
    wait_until(lambda: len(sim.record("unplug")) == 2)
    assert lane.assert_works().card_id == lane.client.events[-1].slot.card_id
    assert code(lane.echo()) == "OK"


def test_a_chain_that_breaks_before_its_last_block_was_not_sent(plug):
    lane = plug("acr38x", "t1", size=253)
    for skip, expected in (0, "NOT_SENT"), (1, "UNKNOWN"):
        lane.fault("error", skip=skip)
        assert outcome(lane.echo()) == expected
        lane.assert_works()


def test_t1_gives_up_on_a_card_that_never_improves(sim, plug):
    for reader in "acr38x", "acr30u":
        lane = plug(reader, "t1")
        for fault in "wrong-sequence-bit", "garbled", "garbled when=before", "parity", "mute":
            lane.story = f"{reader}, {fault}"
            lane.fault(fault, forever=True)
            assert code(lane.echo()) in ("CARD_PROTOCOL", "CARD_MUTE"), lane.story
            lane.call(get_slot={})
            sim.clear(at=lane.port)
            assert code(lane.echo()) == "OK", lane.story


@pytest.mark.parametrize("reader", ["acr38x", "generic", "acr30u"])
def test_cards_that_fail_to_power_up(sim, plug, reader):
    lane = plug(reader, "t1,mute-resets=1")
    assert not [event for event in lane.client.events if event.type == pb.EVENT_CARD_MUTE]

    sim.swap("t1,mute")
    lane.wait_state(pb.CARD_MUTE)
    reply = lane.echo()
    assert (code(reply), outcome(reply)) == ("CARD_MUTE", "NOT_SENT")
    assert not sim.slot()["powered"]

    for atr in "", "3B", "3BFF18", "12345678", "3B" + "FF" * 40:
        sim.remove()
        lane.wait_state(pb.CARD_ABSENT)
        lane.fault("bad-atr", data=atr, forever=True)
        sim.insert("t1")
        assert "ATR" in lane.wait_state(pb.CARD_MUTE).problem
        sim.clear()
        assert code(lane.echo()) == "OK"

    lane.fault("bad-atr")
    assert lane.call(reset=POWER_CYCLE).slot.state == pb.CARD_READY


def test_a_card_cannot_stall_its_power_up_by_asking_for_time(sim, plug):
    lane = plug("acr38x", "t1")
    # The PPS passes. Then S(WTX request) is the answer to everything, our S(IFS request) first.
    lane.fault("replace-data on=transfer", data="00C30101C3", skip=1, forever=True)
    assert code(lane.call(reset=POWER_CYCLE)) == "CARD_PROTOCOL"
    sim.clear()
    assert code(lane.echo()) == "OK"


def test_a_failed_power_off_is_repeated(sim, plug):
    lane = plug("acr38x", "t1")
    lane.fault("error on=power-off when=before")
    assert code(lane.call(reset=POWER_CYCLE)) == "OK"
    assert [each["warm"] for each in sim.record("power-on")] == [False, False]

    lane.fault("error on=power-off when=before")
    assert code(lane.call(reset={"disposition": pb.DISPOSITION_POWER_OFF})) == "OK"
    assert not sim.slot()["powered"]


def test_a_reader_that_answers_nothing_but_aborts_is_reset(sim, plug):
    lane = plug("acr38x", "t1")
    lane.fault("wrong-slot")
    lane.fault("wrong-slot on=status", times=2)
    assert code(lane.echo()) == "READER"
    lane.assert_works()
    assert sim.counters()["usb_resets"] == 1


def test_a_reader_that_keeps_failing_is_withdrawn_and_comes_back(sim, plug):
    lane = plug("acr38x", "t1")
    since = len(lane.client.events)
    lane.fault("halt-out on=any", forever=True)
    assert code(lane.echo()) == "READER"
    lane.wait_event("READER_REMOVED", since)
    assert lane.client.ok(list={}).listing.unusable[0].cause == pb.UnusableReader.CAUSE_FAILING
    sim.clear()
    lane.assert_works()


@pytest.mark.parametrize("reader", ["acr40t", "acr30u"])
def test_transfers_that_fail_just_before_an_unplug_are_no_fault(sim, plug, reader):
    lane = plug(reader, "t1")
    client, since = lane.client, len(lane.client.events)
    lane.fault("hold")
    request = client.send(slot=lane.slot, transmit=commands("8010000004"))
    sim.wait("held")
    sim.unplug(linger=30)
    reply = client.reply(request)
    assert (code(reply), outcome(reply)) == ("NO_READER", "UNKNOWN")
    lane.wait_event("READER_REMOVED", since)
    assert [kind(event) for event in client.events[since:]] == ["CARD_REMOVED", "READER_REMOVED"]
    assert sim.record("usb-reset") == []


def test_transfers_that_go_on_failing_are_a_fault(sim, plug):
    lane = plug("acr38x", "t1")
    sim.unplug(linger=100000)
    lane.wait_event("READER_FAULT", 0)
    sim.wait("usb_resets=1")


def test_a_reader_that_cannot_be_opened_is_tried_again(sim, plug):
    sim.fault("open-fails", at="1-1", times=2)
    plug("acr40t", "t1")
    for port, fault, cause in ("1-2", "open-fails", "PERMISSION"), ("1-3", "claimed", "IN_USE"):
        sim.fault(fault, at=port, forever=True)
        lane = plug("acr40t", "t1", ready=False)
        wait_until(lambda: lane.client.ok(list={}).listing.unusable)
        unusable, = lane.client.ok(list={}).listing.unusable
        assert pb.UnusableReader.Cause.Name(unusable.cause) == f"CAUSE_{cause}"
        sim.clear(at=port)
        lane.assert_works()


def test_a_lost_insertion_notice(sim, start_daemon, connect):
    start_daemon("[reader 1-3]\npoll-interval = 50 ms\n")
    lanes = [Lane(sim, connect(), reader, "t1") for reader in ("acr40t", "acr30u", "acr38x")]
    for lane in lanes:
        lane.assert_works()
        sim.remove(at=lane.slot)
        lane.wait_state(pb.CARD_ABSENT)
        lane.fault("lost-notice")
        sim.insert(at=lane.slot)
    assert code(lanes[0].echo()) == "OK"
    assert code(lanes[1].call(wait_card={})) == "OK"
    lanes[2].assert_works()


@pytest.mark.parametrize("reader", ["acr40t", "acr33u", "acr30u"])
def test_a_card_swapped_unseen_never_passes_for_the_old_one(sim, plug, reader):
    lane = plug(reader, "t1")
    for request in {"transmit": commands("8010000004")}, {"reset": POWER_CYCLE}:
        old = lane.assert_works().card_id
        lane.fault("lost-notice", times=2)
        serial = sim.swap(at=lane.slot)
        sim.suspend()
        assert code(lane.call(card_id=old, **request)) != "OK"
        assert sim.apdus(serial) == []
        assert lane.assert_works().card_id != old


def test_settings_are_restored_after_a_suspend(sim, start_daemon, connect):
    start_daemon("[reader *]\nvoltage = 3v\n")
    lane = Lane(sim, connect(), "acr40t", "t1")
    lane.assert_works()
    before = sim.reader()
    sim.suspend()
    assert sim.reader()["button_mode"] != before["button_mode"]
    assert code(lane.echo()) != "OK"
    lane.assert_works()
    wait_until(lambda: sim.reader()["button_mode"] == before["button_mode"])
    assert sim.slot()["class"] == "B"


@pytest.mark.parametrize("reader", ["acr38x", "acr30u"])
def test_a_reply_to_the_previous_daemon_is_passed_over(sim, daemon, connect, reader):
    lane = Lane(sim, connect(), reader, "t0")
    lane.assert_works()
    lane.fault("late-reply")
    lane.client.send(transmit=commands("8010000004"))
    sim.wait("fired")
    daemon.kill()
    sim.counters(reset=True)
    daemon.start()
    assert connect().apdu("80CA000004") == "000000019000"
    assert (sim.counters()["power_ons"], sim.counters()["usb_resets"]) == (1, 0)


def test_a_sam_outlasts_a_fault_in_the_customers_slot(sim, plug):
    lane = plug("acr33u", "t1")
    sim.insert("t0", at="1-1/2")
    sam = lane.client.begin(slot="1-1/2")
    assert lane.client.apdu("002000000431323334", transaction=sam) == "9000"
    for fault in "no-reply", "wrong-type", "endless-time-extensions", "overcurrent":
        lane.fault(fault)
        assert code(lane.echo(timeout_ms=100)) != "OK"
        assert lane.client.apdu("00200000", transaction=sam) == "9000"
        sim.clear()
        lane.assert_works()
