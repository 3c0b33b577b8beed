"""Events: the opening state, their order, filters, resuming, and gaps."""

import time
from pathlib import Path

from harness.wire import code, kind, pb


def kinds(client, count):
    return [kind(client.next_event()) for _ in range(count)]


def make_events(client, count, slot=""):
    """Quickly, and without the reader: each attachment gives two."""
    for _ in range(count // 50):
        for _ in range(25):
            number = client.send(attach={"allow_empty": True}, slot=slot)
            client.reply(number)
            client.send(detach={"attachment": number})
        client.sync()


def test_the_life_of_a_reader_in_numbered_events(sim, client):
    seq = client.ok(subscribe={}).subscribed.seq
    sim.plug("acr38x")
    assert kinds(client, 1) == ["READER_ADDED"]
    sim.insert("t1,mute")
    assert kinds(client, 2) == ["CARD_INSERTED", "CARD_MUTE"]
    assert "does not answer" in client.events[-1].slot.problem
    assert code(client.call(wait_card={})) == "CARD_MUTE"
    sim.swap("t0")
    assert kinds(client, 3) == ["CARD_REMOVED", "CARD_INSERTED", "CARD_READY"]
    assert client.events[-1].slot.atr.hex().upper() == "3B1718736C6F7473696D"
    client.ok(reset={"disposition": pb.DISPOSITION_POWER_OFF})
    client.ok(reset={})
    sim.unplug()
    assert kinds(client, 4) == ["CARD_POWERED_OFF", "CARD_RESET", "CARD_REMOVED", "READER_REMOVED"]

    assert [event.seq - seq for event in client.events] == list(range(1, 11))
    assert all(abs(event.time_us / 1e6 - time.time()) < 600 for event in client.events)
    assert client.events[-2].slot.card_id == client.events[5].slot.card_id


def test_card_inserted_does_not_wait_for_the_atr(sim, client):
    client.ok(subscribe={})
    sim.plug("acr40t")
    client.next_event("READER_ADDED")
    sim.fault("hold", on="power-on")
    sim.insert("t1")
    sim.wait("held")
    assert client.next_event().slot.state == pb.CARD_INSERTED
    sim.resume()
    assert kinds(client, 1) == ["CARD_READY"]


def test_the_atr_comes_ahead_of_the_negotiation_for_those_who_ask(sim, client, connect):
    eager = connect()
    client.ok(subscribe={})
    eager.ok(subscribe={"types": [pb.EVENT_CARD_ANSWERED, pb.EVENT_CARD_READY]})
    sim.fault("hold", at="1-1", on="parameters")
    sim.plug("acr38x", "t0")
    notice = eager.next_event()
    assert (kind(notice), notice.slot.state) == ("CARD_ANSWERED", pb.CARD_INSERTED)
    sim.wait("held")
    sim.resume()
    ready = eager.next_event()
    assert (kind(ready), ready.seq) == ("CARD_READY", notice.seq + 1)
    assert ready.slot.atr == notice.slot.atr
    assert kinds(client, 3) == ["READER_ADDED", "CARD_INSERTED", "CARD_READY"]


def test_filters_and_resuming(sim, start_daemon, connect):
    sim.plug("acr38x", "t1")
    sim.plug("acr38x")
    daemon = start_daemon("[slot 1-2/0]\nalias = customer")
    everything, choosy, twin = connect(), connect(), connect()
    seq = everything.ok(subscribe={}).subscribed.seq
    assert [(each.slot.name, each.slot.state) for each in everything.events] == [
        ("1-1/0", pb.CARD_READY), ("1-2/0", pb.CARD_ABSENT)
    ]
    choice = {"slots": ["customer"], "types": [pb.EVENT_CARD_READY]}
    subscription = choosy.ok(subscribe=choice).id
    twin.ok(subscribe=choice)
    for move, port in (sim.swap, "1-1"), (sim.insert, "1-2"):
        move("t0", at=port)
        everything.next_event("CARD_READY")
    choosy.ok(cancel={"id": subscription})
    sim.swap("t1", at="1-2")
    everything.next_event("CARD_READY")
    choosy.sync()
    assert [(kind(each), each.slot.alias) for each in choosy.events] == [
        ("SLOT_STATE", "customer"), ("CARD_READY", "customer")
    ]
    assert kinds(twin, 3) == ["SLOT_STATE", "CARD_READY", "CARD_READY"]

    late = connect()
    late.ok(subscribe={"resume": True, "since": seq})
    assert [late.next_event() for _ in range(8)] == everything.events[2:]
    late = connect()
    late.ok(subscribe={"resume": True})
    assert kinds(late, 1) == ["READER_ADDED"]

    daemon.stop()
    while everything.receive():
        pass
    assert len(everything.events) == 10, "stopping is not a removal"
    daemon.start()
    for since in everything.events[-1].seq, 2**60:
        late = connect()
        late.ok(subscribe={"resume": True, "since": since})
        assert kinds(late, 3) == ["EVENTS_LOST", "SLOT_STATE", "SLOT_STATE"]
        assert late.events[0].state_count == 2


def test_two_starts_at_the_same_time_of_day_are_told_apart(sim, start_daemon, connect):
    [faketime] = Path("/usr/lib").glob("*/faketime/libfaketime.so.1")
    sim.plug("acr38x", "t1")
    daemon = start_daemon(env={
        "LD_PRELOAD": f"{sim.env['LD_PRELOAD']}:{faketime}",
        "FAKETIME": "2020-01-01 00:00:00",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    })
    client = connect()
    client.ok(subscribe={})
    last = client.next_event()
    for boot_id in None, "0123456789abcdef" + "0" * 16:
        daemon.stop()
        daemon.extra_env.update({"SLOTD_BOOT_ID": boot_id} if boot_id else {})
        daemon.start()
        client = connect()
        client.ok(subscribe={"resume": True, "since": last.seq})
        gap = client.next_event()
        assert (kind(gap), gap.time_us) == ("EVENTS_LOST", last.time_us)
        assert gap.seq < 2**53 and (boot_id or gap.seq > last.seq)


def test_each_of_many_subscribers_gets_every_event_ahead_of_its_own_reply(sim, daemon, connect):
    sim.plug("acr38x", "t1")
    clients = [connect() for _ in range(150)]
    clients[0].wait_card()
    first = [client.ok(subscribe={}).subscribed.seq for client in clients][0] + 1
    last = clients[-1]
    make_events(clients[0], 100)
    last.ok(reset={"disposition": pb.DISPOSITION_RESET})
    assert kind(last.events[-1]) == "CARD_RESET"
    for client in clients[::10]:
        client.next_event("CARD_RESET")
        assert [event.seq for event in client.events[1:]] == list(range(first, first + 101))


def test_a_slow_subscriber_delays_nobody_and_is_told_of_the_gap(sim, start_daemon, connect):
    sim.plug("acr38x")
    start_daemon()
    slow, busy = connect(), connect()
    slow.ok(subscribe={})
    first = busy.ok(subscribe={}).subscribed.seq
    make_events(busy, 3500)
    assert [event.seq - first for event in busy.events] == list(range(3501))

    gap = slow.next_event("EVENTS_LOST")
    assert slow.events[1:-1] == busy.events[1:len(slow.events) - 1]
    state = slow.next_event()
    assert (kind(state), state.seq, gap.state_count) == ("SLOT_STATE", first + 3500, 1)
    sim.insert()
    assert slow.next_event().seq == state.seq + 1
    assert "\nslotd_events_lost_total 1\n" in busy.ok(get_metrics={}).metrics.text


def test_waiting_for_a_card(sim, client):
    reply = client.call(wait_card={}, wait_timeout_ms=10)
    assert code(reply) == "TIMEOUT" and "reader is missing" in reply.error.message
    client.ok(wait_card={"removal": True})
    number = client.send(wait_card={})
    client.ok(cancel={"id": number})
    assert code(client.reply(number)) == "CANCELLED"

    number = client.send(wait_card={}, slot="1-1/0")
    sim.plug("acr40t", "t1")
    first = client.reply(number).slot.card_id
    following = client.send(wait_card={"except_card_id": first})
    removal = client.send(wait_card={"removal": True})
    client.sync()
    assert not client.replies
    sim.swap("t0")
    assert client.reply(removal).slot.card_id == first
    assert client.reply(following).slot.protocol == pb.PROTOCOL_T0
