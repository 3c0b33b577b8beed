"""Bystanders, priorities, operators, and clients that need two slots."""

import pytest

from harness import wait_until
from harness.apdus import IS_VERIFIED, SERIAL, VERIFY
from harness.wire import answers, code, commands, outcome, pb

CARD, SECOND, SAM = "1-1/0", "1-1/1", "1-1/2"
COUNT = "8010000004"
PAYMENT, LOYALTY, KIOSK, WATCHER = 61001, 61002, 61003, 61004
RULES = f"""
[access user {PAYMENT}]
allow = transmit
priority = high
[access user {LOYALTY}]
allow = transmit
priority = low
[access user {KIOSK}]
allow = transmit
[access user {WATCHER}]
allow = watch
"""


@pytest.fixture
def start(sim, start_daemon):
    def start(settings="", rules="", card="t1", reader="acr33u"):
        sim.plug(reader, card, "", "t1")
        return start_daemon(f"[daemon]\n{settings}\n{rules}")
    return start


def let_time_pass(client, ms):
    """The daemon's own clock measures it."""
    reply = client.call(slot="9-9/0", wait_card={}, wait_timeout_ms=ms)
    assert code(reply) == "TIMEOUT"


def queue(client, **fields):
    number = client.send(**{"slot": CARD, **fields})
    client.sync()
    return number


def pay_up_to_the_pin(client, slot=CARD):
    inside = {"transaction": client.begin(slot=slot)}
    assert client.apdu(VERIFY, **inside) == "9000"
    return inside


def test_a_bystander_never_ends_an_idle_payment(start, connect):
    start("idle-limit = 20 ms\nhold-limit = 20 ms", RULES)
    payment, other, watcher = connect(uid=KIOSK), connect(), connect(uid=WATCHER)
    shared = payment.ok(slot=CARD, attach={"disposition": pb.DISPOSITION_RESET}).id
    inside = pay_up_to_the_pin(payment)
    card = other.wait_card(slot=CARD)
    let_time_pass(other, 40)

    assert watcher.ok(slot=CARD, get_reader_info={}).reader_info.reader.name == "ACS ACR33U-A1"
    for expected, request in (
        ("OK", {"get_slot": {}}),
        ("OK", {"attach": {}}),
        ("OK", {"reset": {}}),
        ("OK", {"identify_chip": {}}),
        ("BUSY", {"get_slot": {}, "no_wait": True}),
        ("BUSY", {"begin": {}, "no_wait": True}),
        ("BUSY", {"parameters": {}, "wait_timeout_ms": 20}),
        ("EXCLUSIVE", {"attach": {"exclusive": True}}),
        ("PROTOCOL_MISMATCH", {"attach": {"protocol": pb.PROTOCOL_T0}}),
        ("CARD_CHANGED", {"transmit": commands(COUNT), "card_id": card.card_id + 99}),
        ("CARD_RESET", {"transmit": commands(COUNT), "epoch": card.epoch - 1}),
    ):
        assert code(other.call(slot=CARD, **request)) == expected, request
        assert payment.apdu(IS_VERIFIED, **inside) == "9000", request
        let_time_pass(other, 25)

    detach = {"attachment": other.ok(slot=CARD, attach={}).id,
              "disposition": pb.DISPOSITION_POWER_OFF}
    assert code(other.call(detach=detach, wait_timeout_ms=30)) == "BUSY"
    other.close()
    wait_until(lambda: payment.wait_card(slot=CARD).attachments == 1)
    payment.ok(attach={"exclusive": True, "replaces": shared}, **inside)
    for request in {"attach": {}}, {"transmit": commands(COUNT)}, {"begin": {}}:
        let_time_pass(payment, 25)
        assert code(connect().call(slot=CARD, **request)) == "EXCLUSIVE"
    assert payment.apdu(IS_VERIFIED, **inside) == "9000"


def test_a_bystander_that_quits_resets_no_card(sim, start, connect):
    start()
    payment = connect()
    assert payment.apdu(VERIFY, slot=CARD) == "9000"
    for request in {"begin": {}}, {"attach": {"exclusive": True}}, None:
        other = connect()
        if request:
            other.ok(slot=CARD, **request)
        else:
            sim.fault("hold", at=CARD)
            queue(other, transmit=commands(SERIAL))
            sim.wait("held")
        other.close()
        wait_until(lambda: not payment.wait_card(slot=CARD).exclusive)
        sim.resume()
        assert payment.apdu(IS_VERIFIED, slot=CARD) == "9000", request


def test_a_connect_for_another_protocol_ends_no_session(sim, start, connect):
    start("idle-limit = 20 ms", card="dual")
    payment, other = connect(), connect(uid=KIOSK)
    running = payment.wait_card(slot=CARD).protocol
    assert payment.apdu(VERIFY, slot=CARD) == "9000"
    attach = {"protocol": pb.PROTOCOL_T0 + pb.PROTOCOL_T1 - running}
    assert code(other.call(slot=CARD, attach=attach)) == "PROTOCOL_MISMATCH"
    assert payment.apdu(IS_VERIFIED, slot=CARD) == "9000"

    inside = {"transaction": payment.begin(slot=SAM)}
    let_time_pass(other, 30)
    assert code(other.call(slot=SAM, attach={"protocol": pb.PROTOCOL_T0})) == "PROTOCOL_MISMATCH"
    payment.apdu(SERIAL, **inside)


def test_an_empty_slot_is_no_excuse_to_keep_a_card(start, connect):
    start("idle-limit = 20 ms")
    connect().begin(slot=CARD, begin={"allow_empty": True, "more_slots": [SECOND]})
    connect().apdu(SERIAL, slot=CARD)


def test_one_slot_does_not_lend_its_priority_to_another(start, connect):
    start(rules=f"{RULES}[access group {LOYALTY}]\npriority = high\nslots = {SAM}")
    holder, loyalty, kiosk = connect(), connect(uid=LOYALTY), connect(uid=KIOSK)
    transaction = holder.begin(slot=CARD)
    queue(loyalty, begin={"more_slots": [SAM]})
    number = queue(kiosk, transmit=commands(COUNT))
    holder.ok(end={}, transaction=transaction)
    assert code(kiosk.reply(number)) == "OK"


@pytest.mark.parametrize("way", ["close", "cancel", "evict"])
def test_a_command_that_still_waits_for_the_reader_is_withdrawn(sim, start, connect, way):
    start()
    slow, till = connect(), connect()
    sim.fault("hold", at=SAM)
    held = queue(slow, slot=SAM, transmit=commands(SERIAL))
    sim.wait("held")
    number = queue(till, transmit=commands(COUNT))
    if way == "close":
        till.close()
    else:
        till.ok(slot=CARD, **({"cancel": {"id": number}} if way == "cancel" else {"evict": {}}))
        assert till.reply(number).error.repeatable
    wait_until(lambda: not slow.ok(get_status={}).status.slots[0].HasField("holder"))
    sim.resume()
    slow.reply(held)
    assert slow.apdu(COUNT, slot=CARD) == "000000019000"


@pytest.mark.parametrize("way", ["fault", "reset"])
def test_a_bound_client_hears_of_any_reset_that_takes_its_pin(sim, start, connect, way):
    start(card="t0")
    owner, other = connect(), connect()
    card = {"card_id": owner.wait_card(slot=CARD).card_id}
    for first, expected in (SERIAL, "OK"), (VERIFY, "CARD_RESET"):
        owner.apdu(first, **card)
        if way == "fault":
            sim.fault("mute", at=CARD)
            assert code(other.call(transmit=commands(SERIAL), **card)) == "CARD_MUTE"
        else:
            other.ok(reset={"disposition": pb.DISPOSITION_RESET}, **card)
        assert code(owner.call(transmit=commands(SERIAL), **card)) == expected
        other.apdu(SERIAL, **card)


def test_a_client_is_not_told_of_its_own_resets(start, connect):
    start()
    till = connect()
    sam = {"slot": SAM, "card_id": till.wait_card(slot=SAM).card_id}
    for _ in range(2):
        transaction = till.begin(slot=CARD, begin={"more_slots": [SAM]})
        assert till.apdu(VERIFY, transaction=transaction, **sam) == "9000"
        till.ok(end={"disposition": pb.DISPOSITION_RESET}, transaction=transaction)


def test_an_evicted_client_is_told_only_once(start, connect):
    start()
    till, other = connect(), connect()
    card = {"card_id": till.wait_card(slot=CARD).card_id}
    inside = pay_up_to_the_pin(till)
    other.ok(slot=CARD, evict={})
    assert code(till.call(end={}, **inside)) == "TURN_LOST"
    pay_up_to_the_pin(other)
    other.close()
    assert till.apdu(VERIFY, transaction=till.begin(**card), **card) == "9000"


def test_time_without_a_card_counts_toward_no_limit(sim, start, connect):
    daemon = start("idle-limit = 20 ms\nhold-limit = 20 ms", card="")
    till, other = connect(), connect()
    inside = {"transaction": till.begin(slot=CARD, begin={"allow_empty": True})}
    assert code(other.call(slot=CARD, begin={"allow_empty": True}, wait_timeout_ms=60)) == "BUSY"

    # The till has held the slot for longer than the new limits when its customer comes.
    daemon.reload("[daemon]\nidle-limit = 1.5 s\nhold-limit = 1.5 s")
    daemon.wait_notification("READY=1")
    number = queue(other, transmit=commands(COUNT))
    let_time_pass(other, 1500)
    sim.insert("t1", at=CARD)
    till.wait_card(slot=CARD)
    assert till.apdu(COUNT, **inside) == "000000019000"
    till.ok(end={}, **inside)
    assert answers(other.reply(number)) == ["000000029000"]


def test_the_queue_goes_by_priority_and_then_by_arrival(start, connect):
    start(rules=RULES)
    holder = connect(uid=PAYMENT)
    transaction = holder.begin(slot=CARD)
    clients = [connect(uid=uid) for uid in (LOYALTY, KIOSK, PAYMENT) * 2]
    numbers = [queue(client, transmit=commands(COUNT)) for client in clients]
    holder.ok(end={}, transaction=transaction)
    places = [answers(client.reply(number))[0][7] for client, number in zip(clients, numbers)]
    assert places == list("531642")


def test_a_higher_priority_takes_the_slot_from_an_idler_but_never_a_lower(start, connect):
    daemon = start("idle-limit = 10 min", RULES)
    loyalty, payment = connect("loyalty", uid=LOYALTY), connect("payment", uid=PAYMENT)
    inside = pay_up_to_the_pin(loyalty)
    paying = pay_up_to_the_pin(payment)
    reply = loyalty.call(transmit=commands(COUNT), **inside)
    assert (code(reply), reply.error.repeatable) == ("TURN_LOST", True)
    for text in reply.error.message, daemon.log:
        assert "over 2 s" in text and "to payment (pid" in text and "higher priority" in text

    daemon.reload(f"[daemon]\nidle-limit = 20 ms\nhold-limit = 20 ms\n{RULES}")
    daemon.wait_notification("READY=1")
    for uid in LOYALTY, KIOSK:
        assert code(connect(uid=uid).call(slot=CARD, begin={}, wait_timeout_ms=50)) == "BUSY"
    assert payment.apdu(IS_VERIFIED, **paying) == "9000"


@pytest.mark.parametrize("way", ["a command", "a transaction", "another connection"])
def test_a_waiter_does_not_keep_the_sam_from_the_holder(start, connect, way):
    start()
    payment, loyalty, third = connect("payment"), connect("loyalty"), connect("third")
    inside = pay_up_to_the_pin(payment)
    both = queue(loyalty, begin={"more_slots": [SAM]})
    behind = queue(third, slot=SAM, transmit=commands(COUNT))

    signer = connect("payment") if way == "another connection" else payment
    sam = {"transaction": signer.begin(slot=SAM)} if way == "a transaction" else {"slot": SAM}
    assert signer.apdu(COUNT, **sam) == "000000019000"
    if way == "a transaction":
        signer.ok(end={}, **sam)
    assert payment.apdu(IS_VERIFIED, **inside) == "9000"
    payment.ok(end={}, **inside)

    assert code(loyalty.reply(both)) == "OK"
    assert loyalty.apdu(COUNT, transaction=both, slot=SAM) == "000000029000"
    loyalty.ok(end={}, transaction=both)
    assert answers(third.reply(behind)) == ["000000039000"]


def test_a_holder_that_came_first_by_priority_gets_the_sam_too(start, connect):
    start(rules=f"[access user {PAYMENT}]\nallow = transmit\n"
                f"[access user {PAYMENT}]\npriority = high\nslots = {CARD}")
    kiosk, loyalty, payment = connect("kiosk"), connect("loyalty"), connect(uid=PAYMENT)
    transaction = kiosk.begin(slot=CARD)
    queue(loyalty, begin={"more_slots": [SAM]})
    number = queue(payment, begin={})
    kiosk.ok(end={}, transaction=transaction)
    assert code(payment.reply(number)) == "OK"
    payment.ok(end={}, transaction=payment.begin(slot=SAM))


def test_a_waiter_evicts_only_when_it_could_then_start(start, connect):
    start("idle-limit = 20 ms", RULES)
    signer, till, waiter = connect(uid=PAYMENT), connect("till"), connect("waiter")
    signing = signer.begin(slot=SAM)
    inside = pay_up_to_the_pin(till)
    number = queue(waiter, begin={"more_slots": [SAM]})
    let_time_pass(signer, 50)
    assert till.apdu(IS_VERIFIED, **inside) == "9000"
    signer.ok(end={}, transaction=signing)
    assert code(waiter.reply(number)) == "OK"


def test_a_second_client_that_verified_hears_of_the_reset_too(start, connect):
    start()
    clients, other = [connect(), connect()], connect()
    card = {"card_id": other.wait_card(slot=CARD).card_id}
    for client in clients:
        assert client.apdu(VERIFY, **card) == "9000"
    other.ok(reset={"disposition": pb.DISPOSITION_RESET}, **card)
    for client in clients:
        assert code(client.call(transmit=commands(SERIAL), **card)) == "CARD_RESET"


def test_an_eviction_finds_the_only_slot_that_is_taken(start, connect):
    start(card="")
    stuck, operator = connect(), connect()
    for slot in CARD, SECOND:
        stuck.ok(slot=slot, attach={"exclusive": True, "allow_empty": True})
    assert code(operator.call(evict={})) == "AMBIGUOUS"
    operator.ok(slot=CARD, evict={})
    assert operator.ok(evict={}).eviction.slot == SECOND


def test_a_holder_cannot_starve_the_waiter_hand_over_hand(start, connect):
    start()
    payment, loyalty = connect("payment"), connect("loyalty")
    card = payment.begin(slot=CARD)
    both = queue(loyalty, begin={"more_slots": [SAM]})
    sam = payment.begin(slot=SAM)
    payment.ok(end={}, transaction=card)
    again = queue(payment, begin={})
    payment.ok(end={}, transaction=sam)
    assert code(loyalty.reply(both)) == "OK"
    loyalty.ok(end={}, transaction=both)
    assert code(payment.reply(again)) == "OK"


@pytest.mark.parametrize("ending", ["exit", "cancel", "deadline"])
def test_a_command_that_is_given_up_harms_no_other_slot(sim, start_daemon, connect, ending):
    sim.plug("acr33u,no-abort,deaf-while-busy", "t1", "t1", "t1")
    start_daemon()
    payment, other = connect(), connect()
    inside = {"transaction": payment.begin(slot=CARD, begin={"more_slots": [SAM]})}
    for slot in CARD, SAM:
        assert payment.apdu(VERIFY, slot=slot, **inside) == "9000"

    sim.fault("delay", at=SECOND, ms=2000)
    number = queue(other, slot=SECOND, transmit=commands(COUNT),
                   run_timeout_ms=300 if ending == "deadline" else 0)
    sim.wait("fired")
    if ending == "exit":
        other.close()
    else:
        if ending == "cancel":
            other.ok(cancel={"id": number})
        assert not other.reply(number).error.repeatable
    for slot in CARD, SAM:
        assert payment.apdu(IS_VERIFIED, slot=slot, **inside) == "9000"
    assert connect().apdu(COUNT, slot=SECOND) == "000000029000"


def test_a_batch_that_runs_out_of_time_between_apdus_keeps_its_card(sim, start, connect):
    start()
    payment, other = connect(), connect()
    inside = pay_up_to_the_pin(payment)
    sim.fault("hold", at=CARD)
    sim.fault("hold", at=SAM)
    batch = payment.send(transmit=commands(COUNT, COUNT), run_timeout_ms=1500, **inside)
    sim.wait("held")
    slow = queue(other, slot=SAM, transmit=commands(COUNT))
    sim.resume()
    reply = payment.reply(batch)
    assert (code(reply), outcome(reply)) == ("TIMEOUT", "NOT_SENT")
    assert answers(reply) == ["000000019000"]
    assert not reply.error.repeatable
    sim.resume()
    assert code(other.reply(slow)) == "OK"
    assert payment.apdu(IS_VERIFIED, **inside) == "9000"


def test_the_reset_between_users_comes_late_and_is_told(start, connect):
    daemon = start()
    owner, stranger = connect("owner"), connect("stranger", uid=KIOSK)
    sam = owner.wait_card(slot=SAM)
    assert owner.apdu(VERIFY, card_id=sam.card_id) == "9000"

    stranger.ok(slot=SAM, attach={})
    stranger.ok(end={}, transaction=stranger.begin(slot=SAM))
    assert owner.apdu(IS_VERIFIED, card_id=sam.card_id) == "9000"

    # The stranger had nothing on the card, so the epoch that it knows stays good.
    inside = {"transaction": stranger.begin(slot=SAM), "epoch": sam.epoch}
    for _ in range(2):
        assert stranger.apdu(IS_VERIFIED, **inside) != "9000"
    stranger.ok(end={}, transaction=inside["transaction"])
    assert "stranger (pid" in daemon.log and "ends the session of owner" in daemon.log

    reply = owner.call(transmit=commands(COUNT), card_id=sam.card_id)
    assert (code(reply), reply.error.repeatable) == ("CARD_RESET", True)
    assert "because stranger (pid" in reply.error.message
    assert owner.apdu(COUNT, card_id=sam.card_id) == "000000019000"


@pytest.mark.parametrize("first, expected", [(VERIFY, "CARD_RESET"), (SERIAL, "OK")])
def test_a_new_transaction_hears_of_a_reset_only_if_it_lost_a_pin(start, connect, first, expected):
    start()
    owner, other = connect(), connect()
    card = {"card_id": owner.wait_card(slot=CARD).card_id}
    owner.apdu(first, **card)
    pay_up_to_the_pin(other)
    other.close()
    transaction = owner.begin(**card)
    for _ in range(2):
        reply = owner.call(transmit=commands(COUNT), transaction=transaction, **card)
        assert code(reply) == expected
    owner.ok(end={}, transaction=transaction)
    assert code(owner.call(transmit=commands(COUNT), **card)) == "OK"


def test_an_operator_evicts_a_holder_and_an_exclusive_attachment(sim, start, connect):
    daemon = start(rules=RULES)
    stuck, operator = connect("stuck", uid=KIOSK), connect("operator")
    assert not operator.ok(slot=CARD, evict={}).eviction.HasField("holder")
    attachment = stuck.ok(slot=CARD, attach={"exclusive": True}).id
    inside = pay_up_to_the_pin(stuck)
    assert code(connect(uid=PAYMENT).call(slot=CARD, evict={})) == "DENIED"

    sim.fault("hold", at=CARD)
    batch = stuck.send(transmit=commands(COUNT, COUNT), **inside)
    sim.wait("held")
    eviction = operator.ok(slot=CARD, evict={}).eviction
    assert (eviction.holder.program, eviction.exclusive.program) == ("stuck", "stuck")
    sim.resume()
    reply = stuck.reply(batch)
    assert (code(reply), answers(reply)) == ("TURN_LOST", ["000000019000"])
    for text in reply.error.message, daemon.log:
        assert "operator (pid" in text
    assert operator.apdu(IS_VERIFIED, slot=CARD) != "9000"

    assert code(stuck.call(end={}, **inside)) == "TURN_LOST"
    for _ in range(2):
        assert code(stuck.call(slot=CARD, transmit=commands(COUNT))) == "TURN_LOST"
    stuck.ok(detach={"attachment": attachment})
    assert stuck.apdu(COUNT, slot=CARD) == "000000029000"
