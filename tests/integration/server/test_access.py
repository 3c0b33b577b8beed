"""Access rules, tried by different Unix users."""

import pytest

from harness.wire import code, commands, kind, outcome

WATCHER, CASHIER, WRITER, ISSUER, TECHNICIAN, STRANGER = range(60001, 60007)
STAFF = 60100
RULES = f"""
[slot 1-1/0]
alias = customer

[access user {WATCHER}]
allow = watch
slots = customer

[access group {STAFF}]
allow = transmit
slots = 1-1/0

[access user {WRITER}]
allow = transmit, write-memory

[access user {ISSUER}]
allow = transmit, write-memory, irreversible

[access user {TECHNICIAN}]
allow = control
"""
SERIAL = commands("80CA000004")
FIRMWARE_ESCAPE = {"data": bytes.fromhex("E000001900")}


@pytest.fixture
def daemon(sim, start_daemon):
    sim.plug("acr40t", "t1")
    sim.plug("acr38x", "sle4442")
    return start_daemon(RULES)


@pytest.fixture
def users(daemon, connect):
    return {
        uid: connect(f"program{uid}", uid=uid, groups=[STAFF] * (uid == CASHIER))
        for uid in range(WATCHER, STRANGER + 1)
    }


def test_each_call_needs_its_right(sim, daemon, users):
    watchers = {WATCHER, CASHIER, WRITER, ISSUER, TECHNICIAN}
    transmitters = {CASHIER, WRITER, ISSUER}
    memory = {"slot": "1-2/0"}
    for fields, allowed in (
        ({"list": {}}, watchers),
        ({"get_status": {}}, watchers),
        ({"get_metrics": {}}, watchers),
        ({"subscribe": {}}, watchers),
        ({"subscribe": {"slots": ["1-2/0"]}}, watchers - {WATCHER, CASHIER}),
        ({"wait_card": {}}, watchers),
        ({"get_reader_info": {}}, watchers),
        ({"voltage": {}}, watchers),
        ({"transmit": SERIAL}, transmitters),
        ({"reset": {}}, transmitters),
        ({"parameters": {}}, transmitters),
        ({"attach": {}}, transmitters),
        ({"attach": {"allow_empty": True}}, transmitters | {TECHNICIAN}),
        ({"voltage": {"sequence": 1}}, {TECHNICIAN}),
        ({"button": {"mode": 1}}, {TECHNICIAN}),
        ({"start_trace": {}}, {TECHNICIAN}),
        ({"start_trace": {"unmasked": True}}, set()),
        ({"escape": FIRMWARE_ESCAPE}, {TECHNICIAN}),
        # Neither raw escapes nor pseudo-APDUs lead around a rule.
        ({"escape": {"data": b"\xE0\x00\x00\x77\x00"}}, set()),
        ({"transmit": commands("FFA400000106", "FFB0000004"), **memory}, {WRITER, ISSUER}),
        ({"transmit": commands("FFB0000004", "FFD0004001AA"), **memory}, {ISSUER}),
        ({"transmit": commands("FF20000003FFFFFF"), **memory}, {ISSUER}),
        ({"transmit": commands("FF77000000"), **memory}, set()),
    ):
        for uid, client in users.items():
            before = sim.counters("1-2")["exchanges"]
            reply = client.call(**{"slot": "customer", **fields})
            assert code(reply) == ("OK" if uid in allowed else "DENIED"), (uid, fields, reply)
            assert uid in allowed or sim.counters("1-2")["exchanges"] == before
    assert any(
        f"program{WATCHER}" in line and f"uid {WATCHER}" in line and "'transmit'" in line
        for line in daemon.log.splitlines()
    )


def test_a_transaction_is_no_way_to_another_slot(users):
    cashier, technician = users[CASHIER], users[TECHNICIAN]
    assert code(cashier.call(begin={"more_slots": ["1-2/0"]})) == "DENIED"
    transaction = cashier.begin()
    assert code(cashier.call(transmit=SERIAL, slot="1-2/0", transaction=transaction)) == "INVALID"
    assert code(technician.call(end={}, transaction=transaction)) == "NO_TRANSACTION"
    cashier.ok(end={}, transaction=transaction)

    transaction = technician.begin(begin={"allow_empty": True}, slot="customer")
    assert code(technician.call(transmit=SERIAL, transaction=transaction)) == "DENIED"


def test_other_slots_stay_out_of_sight(sim, users, connect):
    watcher, root = users[WATCHER], connect()
    watcher.ok(subscribe={})
    root.ok(subscribe={})
    root.call(transmit=commands("00"), slot="1-2/0")
    root.call(set_leds={}, slot="1-2/0")
    for port in "1-2", "1-1":
        sim.remove(port)
        root.next_event("CARD_REMOVED")

    assert [slot.name for slot in watcher.ok(list={}).listing.slots] == ["1-1/0"]
    assert "1-2" not in str(watcher.ok(get_status={})) + watcher.ok(get_metrics={}).metrics.text
    assert "1-2/0" in str(root.ok(get_status={}).status.errors)
    assert [(kind(event), event.slot.name) for event in watcher.events] == [
        ("SLOT_STATE", "1-1/0"), ("CARD_REMOVED", "1-1/0")
    ]


def test_new_rules_bind_connected_clients(daemon, users):
    cashier, stranger = users[CASHIER], users[STRANGER]
    transaction = cashier.begin()
    daemon.reload(f"[access user {STRANGER}]\nallow = all")
    daemon.wait_notification("READY=1")
    assert code(cashier.call(transmit=SERIAL, transaction=transaction)) == "DENIED"
    cashier.ok(end={}, transaction=transaction)
    stranger.ok(transmit=SERIAL, slot="1-1/0")

    daemon.reload("")
    daemon.wait_notification("READY=1")
    cashier.ok(transmit=SERIAL, slot="1-1/0")


def test_new_rules_take_back_what_was_granted(sim, daemon, users):
    cashier, writer, issuer = users[CASHIER], users[WRITER], users[ISSUER]
    cashier.ok(attach={"exclusive": True})
    transaction = writer.begin(slot="1-2/0")
    queued = writer.send(transmit=commands("FFA400000106"), slot="1-2/0")
    writer.sync()
    daemon.reload(f"[access user {ISSUER}]\nallow = all")

    reply = writer.reply(queued)
    assert (code(reply), outcome(reply)) == ("DENIED", "NOT_SENT")
    for slot in "1-1/0", "1-2/0":
        assert issuer.ok(reset={}, slot=slot, no_wait=True).slot.epoch == 2
    writer.ok(end={}, transaction=transaction)


def test_a_subscriber_whose_view_changes_gets_fresh_state(daemon, users):
    watcher, writer, issuer = users[WATCHER], users[WRITER], users[ISSUER]
    watcher.ok(subscribe={})
    writer.ok(subscribe={"slots": ["customer"]})
    issuer.ok(subscribe={})
    daemon.reload(RULES.replace("[slot 1-1/0]", "[slot 1-2/0]"))
    daemon.wait_notification("READY=1")
    for client in watcher, writer, issuer:
        client.sync()
    for client in watcher, writer:
        assert [(kind(event), event.slot.name) for event in client.events] == [
            ("SLOT_STATE", "1-1/0"), ("EVENTS_LOST", ""), ("SLOT_STATE", "1-2/0")
        ]
    assert len(issuer.events) == 2


@pytest.mark.parametrize("reader", ["acr40t", "acr38x"])
def test_a_watcher_can_neither_abort_a_command_nor_reset_a_card(sim, start_daemon, connect, reader):
    sim.plug(reader, "t1")
    start_daemon(RULES)
    watcher, root = connect(uid=WATCHER), connect()
    sim.fault("delay", on="any", ms=30)
    watcher.ok(get_reader_info={}, wait_timeout_ms=1, run_timeout_ms=1)
    sim.fault("hold", on="any")
    watcher.send(get_reader_info={})
    sim.wait("held")
    watcher.close()
    root.sync()
    sim.resume()
    assert root.ok(transmit=SERIAL).card.epoch == 1


def test_only_root_and_the_bridge_act_for_another_program(sim, start_daemon, connect):
    bridge, person, group = 61001, 61002, 61003
    sim.plug("acr38x", "t1")
    daemon = start_daemon(f"[daemon]\nbridge-user = {bridge}\n"
                          f"[access group {group}]\nallow = transmit\n")

    def greet(sender, **credentials):
        client = connect(hello=False, uid=sender)
        credentials = {"pid": 4242, "uid": person, "gid": person, **credentials}
        client.send(hello={"version": 1, "program": "till", "on_behalf_of": credentials})
        return client, client.receive().reply

    for uid in bridge, 0:
        client, reply = greet(uid, groups=[group])
        assert reply.welcome.on_behalf
        transaction = client.begin()
        holder = connect().ok(get_status={}).status.slots[0].holder
        assert (holder.program, holder.pid, holder.uid) == ("till", 4242, person)
        client.ok(end={}, transaction=transaction)
        assert code(greet(uid)[0].call(begin={})) == "DENIED"
    assert f"till (pid 4242, uid {person})" in daemon.log

    for uid, credentials, expected in (
        (person, {"uid": 0}, "DENIED"),
        (bridge, {"groups": range(1025)}, "INVALID"),
    ):
        client, reply = greet(uid, **credentials)
        assert code(reply) == expected and client.receive() is None
