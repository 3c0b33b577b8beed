"""Turns: their order, their deadlines, and what one client leaves for the next."""

import os

import pytest

from harness.wire import answers, code, commands, outcome, pb

COUNT = "8010000004"
VERIFY = "002000000431323334"
IS_VERIFIED = "00200000"
NOBODY = 65534


@pytest.fixture(autouse=True)
def card(sim):
    sim.plug("acr40t", "t1")


def queue(client, apdu=COUNT, **fields):
    number = client.send(transmit=commands(apdu), **fields)
    client.sync()
    return number


def test_turns_come_in_order_of_arrival(daemon, connect):
    holder, *others = [connect(f"program {i}") for i in range(9)]
    transaction = holder.begin()
    waiting = [(client, queue(client)) for client in others + others]
    assert holder.apdu(COUNT, transaction=transaction) == "000000019000"

    slot = holder.ok(get_status={}).status.slots[0]
    assert (slot.holder.program, slot.queue_length) == ("program 0", 16)
    assert [each.program[-1] for each in slot.waiters] == list("12345678" * 2)

    holder.ok(end={}, transaction=transaction)
    counts = [int(answers(client.reply(number))[0][:8], 16) for client, number in waiting]
    assert counts == list(range(2, 18))


@pytest.mark.parametrize("fields, waiters", [
    ({"transmit": commands(COUNT)}, 1),
    ({"transmit": commands(COUNT), "no_wait": True}, 0),
    ({"transmit": commands(COUNT), "card_id": 999}, 0),
    ({"get_slot": {}}, 0),
])
def test_the_status_lists_only_requests_that_wait(daemon, client, connect, fields, waiters):
    connect().begin()
    client.sync()
    with daemon.process.frozen():
        client.send(**fields)
        asked = client.send(get_status={})
    slot = client.reply(asked).status.slots[0]
    assert (slot.queue_length, len(slot.waiters)) == (waiters, waiters)


def test_a_wait_ends_by_deadline_or_cancel_and_names_the_holder(sim, client, connect):
    holder = connect("till\x1b[31m")
    transaction = holder.begin()
    for fields in {"wait_timeout_ms": 20}, {"no_wait": True}:
        reply = client.call(transmit=commands(COUNT), **fields)
        assert (code(reply), outcome(reply)) == ("BUSY", "NOT_SENT")
        assert (reply.error.holder.program, reply.error.holder.pid) == ("till?[31m", os.getpid())
        assert reply.error.holder.elapsed_ms >= 15
        assert f"(pid {os.getpid()}) has held it for" in reply.error.message

    begin = client.send(begin={})
    behind = queue(client, transaction=begin)
    client.ok(cancel={"id": begin})
    for reply in client.reply(begin), client.reply(behind):
        assert (code(reply), outcome(reply)) == ("CANCELLED", "NOT_SENT")
    assert code(client.call(end={}, transaction=begin)) == "NO_TRANSACTION"

    holder.ok(end={}, transaction=transaction)
    assert client.apdu(COUNT) == "000000019000"


@pytest.mark.parametrize("ending", ["TIMEOUT", "CANCELLED"])
def test_a_running_command_ends_by_deadline_or_cancel(sim, client, ending):
    sim.fault("hold", when="after")
    number = queue(client, run_timeout_ms=300 if ending == "TIMEOUT" else 0)
    if ending == "CANCELLED":
        sim.wait("held")
        client.ok(cancel={"id": number})
    reply = client.reply(number)
    assert (code(reply), outcome(reply)) == (ending, "UNKNOWN")
    reply = client.ok(transmit=commands(COUNT))
    assert (answers(reply), reply.card.epoch) == (["000000029000"], 2)


def test_an_idle_holder_loses_its_turn_only_while_others_wait(start_daemon, connect):
    daemon = start_daemon("[daemon]\nidle-limit = 20 ms")
    holder, waiter = connect("dreamer"), connect()
    transaction = holder.begin()
    reply = waiter.call(wait_card={"removal": True}, wait_timeout_ms=60)
    assert code(reply) == "TIMEOUT"
    assert holder.apdu(VERIFY, transaction=transaction) == "9000"

    assert waiter.apdu(IS_VERIFIED) != "9000"
    reply = holder.call(transmit=commands(COUNT), transaction=transaction)
    assert (code(reply), outcome(reply)) == ("TURN_LOST", "NOT_SENT")
    assert "idled for over 0.02 s while others waited" in reply.error.message
    assert code(holder.call(end={}, transaction=transaction)) == "TURN_LOST"
    assert "dreamer" in daemon.log


def test_a_busy_holder_cannot_overstay(start_daemon, connect):
    start_daemon("[daemon]\nhold-limit = 30 ms")
    holder, waiter = connect(), connect()
    transaction = holder.begin()
    number = queue(waiter)
    while code(reply := holder.call(transmit=commands(COUNT), transaction=transaction)) == "OK":
        pass
    assert code(reply) == "TURN_LOST" and "held the slot" in reply.error.message
    assert waiter.reply(number).card.epoch == 2


@pytest.mark.parametrize("holding", ["transaction", "command", "exclusive attachment"])
def test_the_card_is_reset_when_its_holder_dies(sim, client, connect, holding):
    holder = connect()
    fields = {"transaction": holder.begin()} if holding == "transaction" else {}
    if holding == "exclusive attachment":
        holder.ok(attach={"exclusive": True})
    assert holder.apdu(VERIFY, **fields) == "9000"
    if holding == "command":
        sim.fault("hold")
        queue(holder)
        sim.wait("held")
    holder.close()
    while client.ok(get_status={}).status.slots[0].HasField("exclusive"):
        pass
    sim.resume()
    assert client.apdu(IS_VERIFIED) != "9000"


def test_a_client_that_dies_waiting_disturbs_nobody(sim, client, connect):
    transaction = client.begin()
    client.apdu(VERIFY, transaction=transaction)
    waiter = connect()
    queue(waiter)
    waiter.close()
    while client.ok(get_status={}).status.slots[0].queue_length:
        pass
    client.ok(end={}, transaction=transaction)
    assert client.apdu(IS_VERIFIED) == "9000"
    assert sim.card()["counter"] == 0


def test_a_pin_is_not_left_for_another_user(sim, start_daemon, connect):
    sim.plug("acr38x", "t1")
    start_daemon("[slot 1-2/0]\nreset-between-users = no")
    owner, colleague, stranger = connect(), connect(), connect(uid=NOBODY)
    for slot, shared in ("1-1/0", False), ("1-2/0", True):
        assert owner.apdu(VERIFY, slot=slot) == "9000"
        # Asking the reader for its name neither resets the card nor makes it the asker's.
        stranger.ok(get_reader_info={}, slot=slot)
        assert colleague.apdu(IS_VERIFIED, slot=slot) == "9000"
        stranger.ok(get_reader_info={}, slot=slot)
        assert (stranger.apdu(IS_VERIFIED, slot=slot) == "9000") == shared

    resets = sim.counters("1-1")["power_ons"]
    owner.apdu(COUNT, slot="1-1/0")
    assert sim.counters("1-1")["power_ons"] == resets


def test_a_client_learns_that_another_used_or_reset_the_card(client, connect):
    other = connect()

    def stamp(**fields):
        return client.ok(transmit=commands(COUNT), **fields).card

    epoch = stamp().epoch
    assert not stamp(epoch=epoch).used_by_other
    other.apdu(COUNT)
    assert stamp(epoch=epoch).used_by_other
    other.ok(reset={"disposition": pb.DISPOSITION_RESET})
    reply = client.call(transmit=commands(COUNT), epoch=epoch)
    assert (code(reply), outcome(reply), reply.card.epoch) == ("CARD_RESET", "NOT_SENT", epoch + 1)


def test_requests_for_a_pulled_card_never_reach_the_next(sim, client, connect):
    waiter = connect()
    transaction = client.begin()
    number = queue(waiter)
    sim.swap("t1")
    assert code(waiter.reply(number)) == "CARD_CHANGED"
    assert code(client.call(transmit=commands(COUNT), transaction=transaction)) == "CARD_CHANGED"
    # The old transaction does not hold up the new card.
    assert waiter.apdu(COUNT) == "000000019000"
    client.ok(end={}, transaction=transaction)


def test_attachments(client, connect):
    other = connect("other")
    shared = client.ok(attach={}).id
    assert other.ok(attach={}).slot.attachments == 2
    reply = client.call(attach={"exclusive": True, "replaces": shared})
    assert (code(reply), reply.error.holder.program) == ("EXCLUSIVE", "other")

    other.close()
    while client.ok(list={}).listing.slots[0].attachments > 1:
        pass
    reply = client.ok(attach={"exclusive": True, "replaces": shared})
    assert (reply.slot.attachments, reply.slot.exclusive, reply.slot.epoch) == (1, True, 1)
    other = connect()
    assert code(other.call(transmit=commands(COUNT))) == "EXCLUSIVE"
    assert client.apdu(VERIFY) == "9000"

    client.ok(detach={"attachment": reply.id, "disposition": pb.DISPOSITION_RESET})
    assert other.apdu(IS_VERIFIED) != "9000"


def test_detach_may_be_pipelined_behind_its_attach(client, connect):
    transaction = (holder := connect()).begin()
    attach = client.send(attach={"exclusive": True})
    verify = client.send(transmit=commands(VERIFY))
    detach = client.send(detach={"attachment": attach, "disposition": pb.DISPOSITION_RESET})
    client.sync()
    holder.ok(end={}, transaction=transaction)
    assert [code(client.reply(number)) for number in (attach, verify, detach)] == ["OK"] * 3
    assert holder.apdu(IS_VERIFIED) != "9000"


def test_an_exclusive_card_is_reset_if_its_detach_never_gets_a_turn(client):
    attachment = client.ok(attach={"exclusive": True}).id
    transaction = client.begin()
    client.apdu(VERIFY, transaction=transaction)
    detach = {"attachment": attachment, "disposition": pb.DISPOSITION_RESET}
    assert code(client.call(detach=detach, no_wait=True)) == "BUSY"
    client.ok(end={}, transaction=transaction)
    assert client.apdu(IS_VERIFIED) != "9000"


def test_looking_at_the_slot_does_not_clear_a_reset(sim, client):
    inside = {"transaction": client.begin()}
    sim.fault("error")
    assert code(client.call(transmit=commands(COUNT), **inside)) == "READER"
    assert client.ok(get_slot={}, **inside).slot.epoch == 2
    assert code(client.call(transmit=commands(COUNT), **inside)) == "CARD_RESET"
    client.ok(reset={}, **inside)
    client.apdu(COUNT, **inside)


def test_a_slot_may_be_left_out_only_when_it_is_plain(sim, client):
    sim.plug("acr38x")
    while len(client.ok(list={}).listing.slots) < 2:
        pass
    assert client.ok(transmit=commands(COUNT)).card.slot == "1-1/0"
    assert code(client.call(get_reader_info={})) == "AMBIGUOUS"
    sim.insert("t0", at="1-2")
    second = client.wait_card(slot="1-2/0").card_id
    assert code(client.call(transmit=commands(COUNT))) == "AMBIGUOUS"
    assert client.ok(transmit=commands(COUNT), card_id=second).card.slot == "1-2/0"
