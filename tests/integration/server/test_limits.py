"""Clients that flood, hoard or never read. The daemon stays bounded and serves the others."""

import contextlib
import random
import re
import resource
import time
from pathlib import Path

import pytest

from harness import TIMEOUT
from harness.wire import code, commands, frame, outcome, pb

SERIAL = "80CA000004"
NOBODY = 65534
MIB = 1 << 20
LARGE = commands(*["80EE000000F000" + "00" * 0xF000] * 4)


@pytest.fixture(autouse=True)
def card(sim):
    sim.plug("acr40t", "t1")


def wait_for_connections(client, count):
    while client.ok(get_status={}).status.connections != count:
        pass


def repeat(client, count, **fields):
    """Sends requests that are answered at once, and so can share an id."""
    client.socket.sendall(client.pack(**fields)[1] * count)


def test_requests_in_flight_are_limited_and_each_is_answered(client, connect):
    holder = connect()
    transaction = holder.begin()
    limit = client.welcome.max_requests
    numbers = [client.send(transmit=commands(SERIAL)) for _ in range(limit + 20)]
    for number in numbers[limit:]:
        reply = client.reply(number)
        assert (code(reply), outcome(reply)) == ("LIMIT", "NOT_SENT")
    client.ok(cancel={"id": numbers[0]})
    holder.ok(end={}, transaction=transaction)
    assert [code(client.reply(each)) for each in numbers[:limit]] == (
        ["CANCELLED"] + ["OK"] * (limit - 1)
    )


def test_a_holder_is_not_shut_out_by_its_own_waiting_requests(client):
    transaction = client.begin()
    waiting = [client.send(transmit=commands(SERIAL)) for _ in range(63)]
    assert client.apdu(SERIAL, transaction=transaction) == "000000019000"
    client.ok(end={}, transaction=transaction)
    assert {code(client.reply(number)) for number in waiting} == {"OK"}


def test_one_users_memory_is_limited_and_spares_the_others(client, connect):
    other_user, hoarders = connect(uid=NOBODY), [connect() for _ in range(3)]
    transaction = client.begin()
    for hoarder in hoarders:
        with contextlib.suppress(ConnectionError):
            for _ in range(30):
                hoarder.send(transmit=LARGE)
    refusal = hoarders[-1].receive().reply
    assert code(refusal) == "LIMIT" and "16 MiB" in refusal.error.message

    assert client.apdu(SERIAL, transaction=transaction) == "000000019000"
    number = other_user.send(transmit=LARGE)
    other_user.sync()
    assert number not in other_user.replies


def test_a_client_that_never_reads_is_made_to_wait_and_loses_nothing(client, connect):
    deaf = connect()
    deaf.socket.setblocking(False)
    sent, rest = 0, b""
    # Each round trip gives the daemon the chance to read on, if it were going to.
    refusals = 0
    while refusals < 20:
        rest = rest or b"".join(deaf.pack(list={})[1] for _ in range(500))
        try:
            size = deaf.socket.send(rest)
            sent, rest, refusals = sent + size, rest[size:], 0
        except BlockingIOError:
            refusals += 1
        assert client.apdu(SERIAL) == "000000019000"
        assert sent < 4 * MIB

    deaf.socket.settimeout(client.socket.gettimeout())
    assert [deaf.receive().reply.id for _ in range(5000)] == list(range(2, 5002))


def test_unread_replies_count_as_the_users_memory(sim, daemon, client, connect):
    sim.command("record", "off")
    sim.plug("generic", "t1")
    client.wait_card(slot="1-2/0")
    client.begin(slot="1-1/0")
    hoarder, deaf = connect(), connect()
    for _ in range(62):
        hoarder.send(transmit=LARGE, slot="1-1/0")
    hoarder.sync()
    assert not hoarder.replies
    for _ in range(12):
        deaf.send(transmit=commands(*["80EA0000000000"] * 3), slot="1-2/0")
    while client.ok(get_status={}).status.connections == 3:
        client.apdu(SERIAL, slot="1-2/0")
    assert "no room for replies" in daemon.log


def test_replies_that_are_never_read_are_limited_too(daemon, client, connect):
    deaf = [connect(uid=NOBODY) for _ in range(90)]
    size = deaf[0].ok(list_chips={}).ByteSize()
    for each in deaf:
        repeat(each, 256 * 1024 // size - 1, list_chips={})
    deadline = time.monotonic() + TIMEOUT
    while client.ok(get_status={}).status.connections > len(deaf):
        assert time.monotonic() < deadline
    assert "no room for replies" in daemon.log


def test_a_flood_on_many_connections_does_not_go_first(daemon, client, connect):
    flooders = [connect(uid=NOBODY) for _ in range(20)]
    with daemon.process.frozen():
        for each in flooders:
            repeat(each, 500, end={})
        number = client.send(get_metrics={})
    served = re.search(r'kind="no_transaction"} (\d+)', client.reply(number).metrics.text)
    assert not served or int(served[1]) <= 1000
    for each in flooders:
        assert code(each.receive().reply) == "NO_TRANSACTION"


def test_reader_commands_take_turns_with_the_cards(sim, client, connect):
    asker = connect()
    client.wait_card()
    sim.fault("hold", on="escape")
    numbers = [asker.send(get_reader_info={}) for _ in range(20)]
    asker.sync()
    sim.wait("held")
    number = client.send(transmit=commands(SERIAL))
    client.sync()
    sim.resume()
    assert {code(client.reply(number)), *(code(asker.reply(each)) for each in numbers)} == {"OK"}
    messages = [entry["bytes"][:2] for entry in sim.record("command")]
    assert messages[-21:-18] == ["6B", "6F", "6B"]


def test_looking_for_a_card_holds_up_no_turn(sim, start_daemon, connect):
    for _ in range(2):
        sim.plug("acr38x")
    start_daemon(f"[access user {NOBODY}]\nallow = transmit\nslots = 1-2/0, 1-3/0")
    seeker, client = connect(uid=NOBODY), connect()
    before = sim.counters("1-1")["exchanges"]
    assert code(seeker.call(transmit=commands(SERIAL))) == "NO_CARD"
    client.ok(get_slot={}, slot="1-1/0")
    assert sim.counters("1-1")["exchanges"] == before

    client.ok(get_slot={}, slot="1-2/0")
    sim.fault("hold", at="1-2", on="status", times=2)
    seeker.send(wait_card={})
    sim.wait("held", at="1-2")
    number = client.send(get_slot={}, slot="1-2/0", run_timeout_ms=2000)
    client.sync()
    seeker.send(wait_card={})
    seeker.sync()
    sim.resume("1-2")
    assert code(client.reply(number)) == "OK"


def test_a_user_cannot_take_all_connections(daemon, connect):
    daemon.stop()
    daemon.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (80, 80)))
    descriptors = Path(f"/proc/{daemon.pid}/fd")
    first = connect()
    before = len(list(descriptors.iterdir()))

    def take_all(**user):
        taken = [connect(hello=False, **user) for _ in range(50)]
        for each in taken:
            with contextlib.suppress(BrokenPipeError):
                each.send(hello={"version": 1})
        replies = [each.receive().reply for each in taken]
        assert code(replies[-1]) == "LIMIT" and "too many connections" in replies[-1].error.message
        return [each for each, reply in zip(taken, replies) if code(reply) == "OK"]

    own, others = take_all(), take_all(uid=NOBODY)
    assert (len(own), len(others)) == (19, 10)
    assert others[0].apdu(SERIAL) == "000000019000"
    for each in own + others:
        each.close()
    wait_for_connections(first, 1)
    assert len(list(descriptors.iterdir())) == before


def test_half_a_frame_and_silence_run_out(start_daemon, connect):
    start_daemon("[daemon]\nframe-timeout = 1 s")
    idle = connect()
    halfway, silent = connect(), connect(hello=False)
    halfway.socket.sendall(halfway.pack(list={})[1][:-1])
    assert idle.apdu(SERIAL) == "000000019000"
    for client, words in (halfway, "the rest of a frame"), (silent, "Hello"):
        reply = client.reply(0)
        assert code(reply) == "TIMEOUT" and words in reply.error.message
        assert client.receive() is None
    idle.sync()


def test_noise_and_deaths_at_every_byte_harm_nobody(sim, client, connect):
    generator = random.Random(1)
    session = b"".join(frame(pb.Request(**fields).SerializeToString()) for fields in (
        {"id": 1, "hello": {"version": 1}},
        {"id": 2, "subscribe": {}},
        {"id": 3, "attach": {"exclusive": True}},
        {"id": 4, "start_trace": {}},
        {"id": 5, "wait_card": {"removal": True}},
        {"id": 6, "begin": {}},
        {"id": 7, "transaction": 6, "transmit": commands(SERIAL)},
        {"id": 8, "transaction": 6, "voltage": {}},
        {"id": 9, "transaction": 6, "end": {}},
        {"id": 10, "detach": {"attachment": 3, "disposition": pb.DISPOSITION_RESET}},
    ))
    for size in range(len(session) + 1):
        noisy = bytearray(session)
        noisy[generator.randrange(len(noisy))] ^= 1 << generator.randrange(8)
        for data in session[:size], noisy if size % 4 == 0 else generator.randbytes(size):
            offender = connect(hello=False)
            offender.socket.sendall(data)
            offender.close()
    wait_for_connections(client, 1)
    assert client.apdu(SERIAL) == "000000019000"
    slot = client.ok(get_status={}).status.slots[0]
    assert (slot.slot.attachments, slot.queue_length, slot.HasField("holder")) == (0, 0, False)


def test_a_reply_that_overflows_a_frame_is_an_error(sim, start_daemon, connect):
    for _ in range(32):
        sim.plug("octsim")
    start_daemon()
    client = connect()
    assert code(client.call(get_metrics={})) == "LIMIT"
    assert len(client.ok(list={}).listing.slots) >= 256
