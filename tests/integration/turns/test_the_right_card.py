"""A command runs at most once and on the card that it was meant for, and doubt is no event."""

import contextlib
import select
import socket

import pytest

from harness import wait_until
from harness.apdus import IS_VERIFIED, SERIAL, VERIFY
from harness.wire import answers, code, commands, kind, outcome, pb

CARD, SAM = "1-1/0", "1-1/2"
COUNT = "8010000004"


def assert_still_there(client, card_id, **fields):
    """Neither the wait for its removal nor that for the next card ends."""
    for wait in {"card_id": card_id, "wait_card": {"removal": True}}, {
        "wait_card": {"except_card_id": card_id}
    }:
        assert code(client.call(wait_timeout_ms=30, **wait, **fields)) == "TIMEOUT", wait


@contextlib.contextmanager
def down(daemon):
    daemon.stop()
    daemon.hold_socket()
    yield
    daemon.start()


def disturb(way, sim, daemon, client):
    if way == "restart":
        daemon.kill()
        daemon.start()
    elif way == "suspend":
        sim.suspend()
        client.call(transmit=commands(SERIAL))
    else:
        sim.fault(way)
        client.call(transmit=commands(SERIAL), run_timeout_ms=100)


@pytest.mark.parametrize("slot", [CARD, ""])
@pytest.mark.parametrize("way", ["restart", "suspend", "halt-in", "overcurrent"])
def test_an_untouched_card_is_neither_gone_nor_the_next(sim, start_daemon, connect, way, slot):
    sim.plug("acr38x")
    daemon = start_daemon()
    client = connect()
    sim.insert("t1")
    first = client.wait_card()
    client.ok(subscribe={})
    disturb(way, sim, daemon, client)
    if way == "restart":
        client = connect()
    client.wait_card()
    assert_still_there(client, first.card_id, slot=slot)
    assert not {kind(event) for event in client.events} & {"CARD_REMOVED", "CARD_INSERTED"}

    removal = client.send(slot=slot, card_id=first.card_id, wait_card={"removal": True})
    customer = client.send(slot=slot, wait_card={"except_card_id": first.card_id})
    client.sync()
    sim.remove()
    assert code(client.reply(removal)) == "OK"
    sim.insert("t1")
    assert client.reply(customer).slot.insertion_id != first.insertion_id


def test_a_doubt_gives_a_new_id_and_ends_the_session(sim, client):
    sim.plug("acr38x", "t1")
    first = client.wait_card()
    client.ok(subscribe={})
    transaction = client.begin()
    sim.suspend()
    assert code(client.call(transmit=commands(COUNT), transaction=transaction)) != "OK"
    event = client.next_event("CARD_POWERED_OFF")
    assert event.in_doubt and event.slot.card_id != first.card_id
    again = client.next_event("CARD_RESET").slot
    assert (again.insertion_id, again.card_changes) == (first.card_id, first.card_changes)
    assert code(client.call(transmit=commands(COUNT), card_id=first.card_id)) == "CARD_CHANGED"


@pytest.mark.parametrize("trouble", ["glitch", "halt", "suspend"])
@pytest.mark.parametrize("card", ["off", "being reset"])
def test_a_swap_beside_a_hiccup_never_inherits_the_id(sim, client, card, trouble):
    sim.plug("octsim", "t0", "t0")
    first = client.wait_card(slot=CARD).card_id
    client.wait_card(slot="1-1/1")
    if card == "off":
        client.ok(slot=CARD, reset={"disposition": pb.DISPOSITION_POWER_OFF})
    else:
        sim.fault("hold", at=CARD, on="power-on")
        client.send(slot=CARD, reset={"disposition": pb.DISPOSITION_POWER_CYCLE})
        sim.wait("held")
    client.ok(subscribe={"slots": [CARD]})
    sim.fault("lost-notice")
    sim.swap("t0", at=CARD)
    if trouble == "halt":
        sim.fault("halt-interrupt", at="1-1/1")
        client.send(slot="1-1/1", transmit=commands(SERIAL))
    elif trouble == "glitch":
        sim.glitch()
    else:
        sim.suspend(keep_power=True)
    sim.resume()
    while (event := client.next_event()).slot.card_id == first and kind(event) != "CARD_REMOVED":
        pass
    assert code(client.call(slot=CARD, card_id=first, transmit=commands(COUNT))) != "OK"


def test_a_missing_reader_does_not_say_that_the_card_was_taken(sim, client):
    sim.plug("acr38x", "t1")
    sim.plug("acr38x")
    first = client.wait_card().card_id
    wait_until(lambda: len(client.ok(list={}).listing.slots) == 2)
    client.ok(subscribe={})
    removal = client.send(card_id=first, wait_card={"removal": True})
    client.sync()
    sim.unplug("1-1")
    assert client.next_event("CARD_REMOVED").in_doubt
    sim.replug("1-2")
    client.next_event("READER_ADDED")
    client.ok(slot="1-2/0", get_slot={})
    assert_still_there(client, first)
    sim.plug("acr38x", "t1", at="1-1")
    assert client.next_event("CARD_INSERTED").in_doubt
    assert_still_there(client, first)

    sim.unplug("1-1")
    client.next_event("READER_REMOVED")
    assert removal not in client.replies
    sim.plug("acr38x", at="1-1")
    assert code(client.reply(removal)) == "OK"


@pytest.mark.parametrize("state", ["down", "stalled"])
def test_a_request_that_was_given_up_never_starts(sim, daemon, connect, state):
    sim.plug("acr33u", "t1")
    connect().wait_card()
    with down(daemon) if state == "down" else daemon.process.frozen():
        till = connect(hello=False)
        till.send(hello={"version": 1})
        till.send(transmit=commands(COUNT))
        till.send(beep={})
        till.send(transmit=commands(COUNT), transaction=till.send(begin={}))
        till.close()
    client = connect()
    assert client.apdu(COUNT) == "000000019000"
    assert sim.counters()["escapes"] == 0


@pytest.mark.parametrize("reply", ["read", "unread"])
def test_a_client_that_closes_in_a_stall_has_its_end_heard_but_starts_nothing(
    sim, daemon, client, connect, reply
):
    """If the client leaves a reply unread, the kernel reports its closing as an error."""
    sim.plug("acr38x", "t1")
    client.wait_card()
    till = connect()
    transaction = till.begin()
    assert till.apdu(VERIFY, transaction=transaction) == "9000"
    if reply == "unread":
        till.send(cancel={"id": 0})
        select.select([till.socket], [], [])
    with daemon.process.frozen():
        till.send(end={}, transaction=transaction)
        till.send(transmit=commands(COUNT))
        till.close()
    assert client.apdu(IS_VERIFIED) == "9000", "the card was reset, as if the till had died"
    assert client.apdu(COUNT) == "000000019000"
    assert "went away" not in daemon.log


def test_a_queued_request_that_was_given_up_in_a_stall_never_starts(sim, daemon, client, connect):
    sim.plug("acr38x", "t1")
    client.wait_card()
    transaction = client.begin()
    till = connect()
    till.send(transmit=commands(COUNT))
    till.sync()
    # The daemon trusts a look at a connection for a millisecond.
    client.call(wait_card={"removal": True}, wait_timeout_ms=10)
    with daemon.process.frozen():
        client.send(end={}, transaction=transaction)
        # The daemon has this to read before it comes to the end of the stream.
        till.send(cancel={"id": 0})
        till.socket.shutdown(socket.SHUT_WR)
    assert client.apdu(COUNT) == "000000019000"


def test_nor_does_one_that_was_waiting_for_the_reader(sim, daemon, client, connect):
    sim.plug("acr33u", "t1", "", "t1")
    client.wait_card(slot=SAM)
    sim.fault("hold", at=SAM, ins="CA")
    slow = client.send(slot=SAM, transmit=commands(SERIAL))
    sim.wait("held")
    till = connect()
    till.send(slot=CARD, transmit=commands(COUNT))
    client.call(wait_card={"removal": True}, slot=SAM, wait_timeout_ms=10)
    with daemon.process.frozen():
        sim.resume()
        sim.wait("idle")
        till.close()
    client.reply(slow)
    assert client.apdu(COUNT, slot=CARD) == "000000019000"


def test_a_sam_is_used_only_when_it_is_named(sim, start_daemon, connect):
    sim.plug("acr33u", "", "", "t1")
    daemon = start_daemon()
    client = connect()
    assert "name the slot of a SAM" in daemon.slotctl("transmit", COUNT, status=1).stderr
    for request in {"transmit": commands(COUNT)}, {"begin": {}}, {"attach": {}}, {"reset": {}}:
        assert code(client.call(**request)) == "NO_CARD"
    assert sim.apdus() == []
    sam = client.wait_card(slot=SAM).card_id
    assert client.ok(transmit=commands(COUNT), card_id=sam).card.slot == SAM
    sim.insert("t1", at=CARD)
    client.wait_card()
    assert client.ok(transmit=commands(COUNT)).card.slot == CARD


def test_an_error_is_repeatable_only_if_nothing_reached_the_card(sim, client):
    sim.plug("acr38x")
    reply = client.call(slot=CARD, transmit=commands(COUNT))
    assert reply.error.repeatable
    sim.insert("t0")
    client.wait_card()
    assert client.call(transmit=commands(COUNT, "00")).error.repeatable

    sim.fault("hold")
    number = client.send(transmit=commands(COUNT, COUNT))
    sim.wait("held")
    client.ok(cancel={"id": number})
    sim.resume()
    reply = client.reply(number)
    assert code(reply) == "CANCELLED" and not reply.error.repeatable
    assert outcome(reply) == ("NOT_SENT" if answers(reply) else "UNKNOWN")

    sim.fault("mute", on="power-on", forever=True)
    reply = client.call(reset={"disposition": pb.DISPOSITION_RESET})
    assert (code(reply), reply.error.repeatable) == ("CARD_MUTE", False)


def test_a_wait_for_a_removal_asks_the_reader(sim, client):
    sim.plug("acr38x", "t1")
    card = client.wait_card().card_id
    sim.fault("lost-notice")
    sim.remove()
    client.ok(card_id=card, wait_card={"removal": True}, wait_timeout_ms=9000)


def test_those_who_already_wait_learn_what_lost_notices_hid(sim, start_daemon, connect):
    for cards in (), ("t1",), ():
        sim.plug("acr39u", *cards)
    start_daemon()
    client, subscriber = connect(), connect()
    subscriber.ok(subscribe={"slots": ["1-3/0"], "check_presence": True})
    waits = [client.send(slot=CARD, wait_card={}),
             client.send(slot="1-2/0", wait_card={"removal": True})]
    for slot in CARD, "1-2/0":
        client.ok(slot=slot, get_slot={})
    for port in "1-1", "1-2", "1-3":
        sim.fault("lost-notice", at=port)
    sim.insert("t1", at=CARD)
    sim.remove(at="1-2/0")
    sim.insert("t1", at="1-3/0")
    assert [code(client.reply(number)) for number in waits] == ["OK", "OK"]
    subscriber.next_event("CARD_READY")


def test_a_notice_of_a_card_that_is_not_there_is_no_event(sim, start_daemon, connect):
    sim.plug("generic")
    start_daemon()
    client = connect()
    client.ok(subscribe={})
    before = sim.counters()["exchanges"]
    sim.notice("5003")
    sim.wait(f"exchanges={before + 1}")
    assert client.ok(get_slot={}).slot.card_changes == 0
    assert [kind(event) for event in client.events] == ["SLOT_STATE"]


def test_a_slot_without_a_switch_is_judged_by_a_power_on(sim, start_daemon, connect):
    sim.plug("acr40t,no-switch")
    start_daemon()
    client = connect()
    assert client.ok(subscribe={}) and client.next_event().slot.state == pb.CARD_ABSENT
    assert code(client.call(transmit=commands(SERIAL))) == "NO_CARD"
    sim.insert("t1")
    assert client.wait_card().state == pb.CARD_READY
    assert client.apdu(VERIFY) == client.apdu(IS_VERIFIED) == "9000"
    sim.remove()
    client.ok(wait_card={"removal": True})
    assert "CARD_MUTE" not in map(kind, client.events)


@pytest.mark.parametrize("reader, slot", [("acr40t", CARD), ("acr33u", "1-1/1")])
def test_a_card_that_misses_one_reset_has_not_been_taken(sim, start_daemon, connect, reader, slot):
    sim.plug(reader, *(["t1"] if slot == CARD else ["", "t1"]))
    start_daemon()
    client = connect()
    card = client.wait_card(slot=slot)
    sim.fault("mute", at=slot, on="power-on", forever=True)
    assert code(client.call(reset={"disposition": pb.DISPOSITION_POWER_CYCLE})) == "CARD_MUTE"
    sim.clear()
    assert client.ok(reset={}).slot.card_id == card.card_id


def test_a_card_that_is_silent_after_a_restart_has_not_been_taken(sim, daemon, connect):
    sim.plug("acr40t", "t1")
    first = connect().wait_card().card_id
    daemon.stop()
    sim.fault("mute", on="power-on", forever=True)
    daemon.start()
    client = connect()
    assert_still_there(client, first)
    sim.clear()
    client.wait_card()
    assert_still_there(client, first)


def test_a_swap_counts_in_a_reader_that_powers_cards_by_itself(sim, client):
    sim.plug("generic", "t1")
    first = client.wait_card().card_id
    sim.swap("t1")
    client.wait_card(wait_card={"except_card_id": first})


def test_a_slot_that_has_shown_its_switch_can_hold_a_mute_card(sim, start_daemon, connect):
    sim.plug("acr40t")
    start_daemon()
    client = connect()
    sim.insert("t1,mute")
    assert code(client.call(wait_card={})) == "CARD_MUTE"
    sim.remove()
    wait_until(lambda: client.ok(get_slot={}).slot.state == pb.CARD_ABSENT)
