"""slotd-pcscd: its dialects, its queue, whom it lets in, and what it outlives."""

import contextlib
import os
import random
import resource
import socket
import struct
import subprocess

import pytest

from harness import TIMEOUT, wait_until
from harness.dropins import EXCLUSIVE, LEAVE, RESET, T1, State
from harness.pcscd_bridge import (
    BEGIN, BRIDGE, CANCEL, CONNECT, CONTROL, DISCONNECT, END, ESTABLISH, LONG_TABLE,
    READER_EVENTS, RELEASE, SET_ATTRIBUTE, STATUS, TABLE, TABLE_LENGTH, TRANSMIT, VERSION, WAIT,
    SocketClient, request, words,
)
from harness.wire import Client, commands

READER = "ACS ACR 38U-CCID 00 00"
INCREMENT, SERIAL = "8010000004", "80CA000004"
VERIFY, IS_VERIFIED = "002000000431323334", "00200000"
T1_ATR = bytes.fromhex("3B 97 18 81 31 FE 45 73 6C 6F 74 73 69 6D F7")
EMPTY, POWERED = 0x02, 0x34

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can connect as another user")


class Rig:
    """An ACR38x with a T=1 card, the bridge, and a native client."""

    def __init__(self, sim, daemon, bridge, cleanup):
        self.sim, self.daemon, self.bridge, self.cleanup = sim, daemon, bridge, cleanup
        self.native = self.keep(Client(daemon.socket_path))

    def keep(self, client):
        return self.cleanup.enter_context(contextlib.closing(client))

    def client(self, *arguments, **options):
        return self.keep(SocketClient(self.bridge.path, *arguments, **options))

    def card(self, *terms, **options):
        """A new client, and its handle."""
        client = self.client(**options)
        return client, client.connect(READER, *terms)

    def status(self):
        return self.native.ok(get_status={}).status.slots[0]

    def wait_for_waiters(self, count):
        wait_until(lambda: self.status().queue_length == count)


@pytest.fixture
def start_rig(sim, start_daemon, start_bridge, cleanup):
    def start(config=None, arguments=(), **options):
        sim.plug("acr38x", "t1")
        daemon = start_daemon(config)
        return Rig(sim, daemon, start_bridge(daemon, *arguments, **options), cleanup)
    return start


@pytest.fixture
def rig(start_rig):
    return start_rig()


def test_every_dialect_at_once(rig):
    clients = [rig.client(minor) for minor in range(2, 7)]
    for number, client in enumerate(clients, 1):
        card = client.connect(READER)
        assert client.transmit(card, INCREMENT) == f"{number:08X}9000"
        assert client.table() == [(READER, 2, POWERED, number, T1_ATR, T1)]

    for client in clients:
        client.start_waiting()
    rig.sim.remove()
    for client in clients:
        assert client.signal() == "OK"
        [entry] = client.wait_for_table(lambda table: table[0].status == EMPTY)
        assert (entry.changes, entry.atr) == (3, b"")

    for client in clients:
        client.start_waiting()
        if client.minor < 4:
            # Nothing else tells that the wait has arrived.
            assert client.call(STATUS, 1)[0] == "INVALID_HANDLE"
        assert rig.client(None).call(CANCEL, client.context)[0] == "OK"
        assert client.signal() == "CANCELLED"
        assert client.call(RELEASE, client.context)[0] == "OK"
        assert rig.client(None).call(CANCEL, client.context)[0] == "INVALID_HANDLE"
    assert rig.status().slot.attachments == 0


def test_the_handshake_and_the_oldest_clients(start_rig):
    rig = start_rig(arguments=["--short-names"])
    client = rig.client(None)
    for major, minor in [(4, 7), (4, 1), (5, 4)]:
        assert client.call(VERSION, major, minor) == ("0x8010001e", 4, 6)
    for minor in (3, 4):
        assert client.call(VERSION, 4, minor) == ("OK", 4, minor)
    contexts = {client.call(ESTABLISH, 2, 0)[2] for _ in range(2)}
    assert len(contexts) == 2 and all(0 < each < 2 ** 31 for each in contexts)

    oldest = rig.client(2, name_size=100)
    assert oldest.transmit(oldest.connect(READER), SERIAL) == "000000019000"
    assert oldest.table() == rig.client(3).table()


def test_no_change_slips_between_a_table_and_its_wait(rig):
    old, newest, observer = rig.client(3), rig.client(6), rig.client()
    old.table()
    newest.send(WAIT)
    newest.send(TABLE_LENGTH)
    assert newest.read(4) == words(16)
    rig.sim.remove()
    observer.wait_for_table(lambda table: table[0].status == EMPTY)
    old.send(WAIT, 60000)
    assert old.signal() == "OK"
    newest.send(LONG_TABLE)
    assert newest.receive_table()[0].status == POWERED
    assert newest.signal() == "OK"


def test_long_tables_and_the_count_of_reader_events(rig):
    newest, older = rig.client(6), rig.client(5)

    def count(client):
        client.send(READER_EVENTS)
        return client.receive(1)

    assert count(newest) == count(older) == ("OK", 1)
    for _ in range(4):
        rig.sim.plug("acr33u")
    newest.wait_for_table(lambda table: len(table) == 21)
    assert older.table() == newest.table()[:16]
    assert count(older) == ("OK", 2)
    rig.sim.unplug("1-2")
    newest.wait_for_table(lambda table: len(table) == 16)
    assert newest.table_length == 21


def test_waiters_of_all_kinds_keep_their_order(rig, start_stock):
    stock = [start_stock(rig.bridge) for _ in range(3)]
    contexts = [each.context() for each in stock]
    cards = [each.connect(context, READER) for each, context in zip(stock, contexts)]
    # With a second handle its reply is not held, so this one keeps its place over many tries.
    stock[0].connect(contexts[0], READER)
    holder = rig.native.ok(begin={}).id

    first = stock[0].start("BeginTransaction", cards[0])
    rig.wait_for_waiters(1)
    second = stock[1].start(*stock[1].transmit_arguments(cards[1], INCREMENT))
    rig.wait_for_waiters(2)
    third = rig.native.send(transmit=commands(INCREMENT))
    rig.wait_for_waiters(3)
    fourth = stock[2].start("BeginTransaction", cards[2])
    rig.wait_for_waiters(4)
    pids = [each.process.popen.pid for each in stock]
    waiters = [each.pid for each in rig.status().waiters]
    # The daemon does not let a plain user's bridge speak for other programs.
    if os.geteuid() != 0:
        pids = [waiters[0]] * 3
    assert waiters == [*pids[:2], os.getpid(), pids[2]]

    rig.native.ok(transaction=holder, end={})
    assert first() == "OK"
    assert stock[0].transmit(cards[0], INCREMENT) == "000000019000"
    assert stock[0].call("EndTransaction", cards[0], LEAVE) == "OK"
    assert second()[2][3] == 2
    assert rig.native.reply(third).responses.responses[0].data[3] == 3
    assert fourth() == "OK"
    assert rig.sim.apdus() == [INCREMENT] * 3


def test_a_hand_over_answers_the_try_that_is_waiting(rig):
    client, card = rig.card()
    holder = rig.native.ok(begin={}).id
    client.send(BEGIN, card)
    rig.wait_for_waiters(1)
    rig.native.ok(transaction=holder, end={})
    assert client.receive(1) == ("OK", card)


def test_threads_that_share_a_context_do_not_deadlock(rig, start_stock):
    stock = start_stock(rig.bridge)
    context = stock.context()
    holder, waiter = stock.connect(context, READER), stock.connect(context, READER)
    assert stock.call("BeginTransaction", holder) == "OK"
    waiting = stock.start("BeginTransaction", waiter)
    rig.wait_for_waiters(1)
    assert stock.transmit(holder, INCREMENT) == "000000019000"
    assert stock.call("EndTransaction", holder, LEAVE) == "OK"
    assert waiting() == "OK"


def test_a_client_that_is_refused_or_gone_harms_nobody(rig):
    payment, card = rig.card()
    (impatient, refused), (quitter, dropped), (silent, forgotten) = (rig.card() for _ in range(3))
    silent.connect(READER)
    assert payment.call(BEGIN, card)[0] == "OK"
    assert payment.transmit(card, VERIFY) == "9000"

    # One that may have set PCSCLITE_NO_BLOCKING never counts as a waiter.
    assert impatient.transmit(refused, INCREMENT) == "SHARING_VIOLATION"
    assert impatient.call(STATUS, refused)[0] == "OK"
    assert rig.status().queue_length == 0
    quitter.send(BEGIN, dropped)
    rig.wait_for_waiters(1)
    quitter.close()
    rig.wait_for_waiters(0)

    # A place that reaches the front and is never used passes on without a reset.
    assert silent.call(BEGIN, forgotten)[0] == "SHARING_VIOLATION"
    assert payment.call(END, card, LEAVE)[0] == "OK"
    assert rig.native.apdu(IS_VERIFIED) == "9000"

    # The request of a client that has died since is not started.
    with rig.bridge.process.frozen():
        impatient.send_apdu(refused, INCREMENT)
        impatient.close()
    wait_until(lambda: rig.status().slot.attachments == 3)
    assert INCREMENT not in rig.sim.apdus()


def test_a_reconnect_that_only_looks_ends_no_payment(start_rig, start_stock):
    rig = start_rig("[daemon]\nidle-limit = 10 ms\n")
    stock = start_stock(rig.bridge)
    card = stock.connect(stock.context(), READER)
    payment = rig.native.ok(begin={}).id
    assert rig.native.apdu(VERIFY, transaction=payment) == "9000"
    assert stock.reconnect(card) == ("OK", T1)
    assert rig.native.apdu(IS_VERIFIED, transaction=payment) == "9000"


def test_the_command_of_a_client_that_dies_is_finished(rig):
    previous = rig.native.wait_card().card_id
    rig.sim.swap("t1,busy=600000,busy-ins=10")
    rig.native.wait_card(wait_card={"except_card_id": previous})
    assert rig.native.apdu(VERIFY) == "9000"
    client, card = rig.card()
    client.send_apdu(card, INCREMENT)
    rig.sim.wait("working")
    client.close()
    wait_until(lambda: rig.status().slot.attachments == 0)
    rig.sim.resume()
    assert rig.native.apdu(IS_VERIFIED) == "9000"


def test_a_client_that_dies_with_the_card_leaves_no_pin(rig):
    for exclusive in (True, False):
        client, card = rig.card(EXCLUSIVE) if exclusive else rig.card()
        assert exclusive or client.call(BEGIN, card)[0] == "OK"
        assert client.transmit(card, VERIFY) == "9000"
        client.close()
        wait_until(lambda: rig.status().slot.attachments == 0)
        assert rig.native.apdu(IS_VERIFIED) == "63C3"


def test_stock_clients_outlive_the_daemon(rig, start_stock):
    stock, watcher = start_stock(rig.bridge), rig.client()
    context = stock.context()
    card = stock.connect(context, READER)
    assert stock.transmit(card, INCREMENT) == "000000019000"
    waiting = stock.start(*stock.watch_arguments(stock.context(), -1, [(READER, State.PRESENT)]))
    watcher.start_waiting()

    rig.daemon.stop()
    assert stock.readers(context) == [READER]
    assert stock.try_connect(context, READER)[0] == "NO_SERVICE"
    assert stock.call("EstablishContext", 0, None, None, ("dword", 0))[0] == "NO_SERVICE"
    rig.daemon.start()
    assert watcher.signal() == "OK"
    assert watcher.table()[0].status == POWERED
    assert stock.transmit(card, INCREMENT) == "REMOVED_CARD"
    assert stock.reconnect(card) == ("OK", T1)
    assert stock.transmit(card, INCREMENT) == "000000029000"

    # The wait has seen no removal so far, and sees the real one.
    rig.sim.remove()
    result, [(state, _)] = waiting()
    assert (result, state & 0xFFFF) == ("OK", State.EMPTY | State.CHANGED)


@needs_root
def test_only_those_whom_slotd_would_admit(rig):
    path, folder = rig.daemon.socket_path, rig.daemon.socket_path.parent

    def verdict(uid, groups=()):
        return rig.client(uid=uid, groups=groups, establish=False).call(ESTABLISH, 2, 0)[0]

    os.chown(path, 4700, 4800)
    assert verdict(4700) == verdict(4800) == verdict(4711, [7, 4800]) == "OK"
    assert verdict(4711, [7]) == "SECURITY_VIOLATION"
    assert "uid 4711" in rig.bridge.process.log
    stranger = rig.client(uid=4711, establish=False)
    stranger.send(TABLE)
    assert stranger.socket.recv(1) == b""
    assert rig.client(None, uid=4711).call(CANCEL, rig.client().context)[0] == "INVALID_HANDLE"

    # user::rw- user:4711:rw- group::--- mask::rw- other::---
    entries = [(0x01, 6, -1), (0x02, 6, 4711), (0x04, 0, -1), (0x10, 6, -1), (0x20, 0, -1)]
    acl = words(2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    with contextlib.suppress(OSError):  # not every file system has them
        os.setxattr(path, "system.posix_acl_access", acl)
        assert (verdict(4711), verdict(4800)) == ("OK", "SECURITY_VIOLATION")

    admitted = rig.client(uid=4700, establish=False)
    folder.chmod(0o700)
    assert admitted.call(ESTABLISH, 2, 0)[0] == "SECURITY_VIOLATION"


@needs_root
def test_the_daemon_sees_the_real_client(start_rig):
    rig = start_rig("[access user nobody]\nallow = watch, transmit\n"
                    "[access group daemon]\nallow = watch\n")
    rig.daemon.socket_path.chmod(0o666)
    payment, card = rig.card(uid=65534)
    assert payment.call(BEGIN, card)[0] == "OK"
    holder = rig.status().holder
    with open("/proc/self/comm") as name:
        assert (holder.program, holder.pid, holder.uid) == (name.read()[:-1], os.getpid(), 65534)
    assert payment.transmit(card, VERIFY) == "9000"
    assert payment.call(END, card, LEAVE)[0] == "OK"

    watcher = rig.client(uid=4711, groups=[1])
    assert watcher.table()[0].name == READER
    assert watcher.try_connect(READER)[0] == "SECURITY_VIOLATION"

    # Another user's connect, status and begin leave the PIN alone. The first command does not.
    other, other_card = rig.card()
    for command in [(STATUS, other_card), (BEGIN, other_card), (END, other_card, LEAVE)]:
        assert other.call(*command)[0] == "OK"
    assert payment.transmit(card, IS_VERIFIED) == "9000"
    assert other.transmit(other_card, IS_VERIFIED) == "63C3"
    assert other.transmit(other_card, SERIAL) == "000000019000"
    assert payment.transmit(card, INCREMENT) == "RESET_CARD"


MALFORMED = [
    request(0x03, words(0, 0)),
    request(0x18),
    request(0xFFFFFFFF),
    words(0xFFFFFFFF, CONNECT),
    request(BEGIN, words(1, 2, 3)),
    request(CONNECT, bytes(124)),
    request(WAIT, words(0, 0)),
    request(READER_EVENTS),
    request(TRANSMIT, words(1, 2, 16, 65549, 3, 16, 2, 0)),
    request(CONTROL, words(1, 1, 0xFFFFFFFF, 0, 0, 0)),
    request(SET_ATTRIBUTE, bytes(272) + words(265, 0)),
    request(TABLE) * 4000,
]


def test_bad_clients_hold_up_nobody(rig):
    good, card = rig.card()
    stalled = [rig.client(), rig.client()]
    stalled[0].socket.sendall(words(8))
    stalled[1].send(TRANSMIT, 1, T1, 16, 65548, 3, 16, 2, payload=bytes(3000))
    noise = random.Random(1)
    for data in MALFORMED + [noise.randbytes(64) for _ in range(8)]:
        client = rig.client()
        client.socket.sendall(data)
        assert client.is_hung_up()
    early = rig.client(None)
    early.send(ESTABLISH, 2, 0)
    assert early.is_hung_up()

    thief = rig.client()
    assert thief.transmit(card, INCREMENT) == "INVALID_HANDLE"
    assert thief.call(DISCONNECT, card, RESET)[0] == "INVALID_HANDLE"
    assert thief.call(RELEASE, good.context)[0] == "INVALID_HANDLE"
    assert good.transmit(card, INCREMENT) == "000000019000"
    assert len(good.transmit(card, "80EA0000000000")) == 2 * 65538
    stalled[1].socket.sendall(bytes(65548 - 3000))
    assert stalled[1].receive_response() == "INVALID_HANDLE"


@needs_root
def test_one_user_cannot_take_all_places(start_rig):
    rig = start_rig(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (76, 76)))
    rig.daemon.socket_path.chmod(0o666)
    greedy = rig.client(uid=4711)
    results = [greedy.try_connect(READER)[0] for _ in range(10)]
    assert results == ["OK"] * 9 + ["0x80100006"]
    assert rig.client(None, uid=4711).is_hung_up()
    client, card = rig.card()
    assert client.transmit(card, SERIAL) == "000000019000"
    assert greedy.call(RELEASE, greedy.context)[0] == "OK"
    rig.card(uid=4711)


def test_a_transaction_may_finish_after_the_signal_to_stop(rig):
    client, card = rig.card()
    assert client.call(BEGIN, card)[0] == "OK"
    rig.bridge.process.popen.terminate()
    assert client.transmit(card, INCREMENT) == "000000019000"
    assert client.call(END, card, LEAVE)[0] == "OK"
    assert rig.bridge.process.popen.wait(TIMEOUT) == 0
    assert not rig.bridge.path.exists()


def test_the_socket_is_made_once_or_inherited(rig, cleanup, start_bridge):
    second = subprocess.run([BRIDGE, "--socket", rig.bridge.path], env=rig.daemon.env,
                            capture_output=True, text=True, timeout=TIMEOUT)
    assert second.returncode == 1 and "is taken" in second.stderr
    assert rig.bridge.path.stat().st_mode & 0o777 == 0o666
    rig.bridge.close()

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(rig.bridge.path))
        listener.listen()
        script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null'
        activated = rig.daemon.spawn("-c", script, "sh", BRIDGE, "--socket", rig.bridge.path,
                                     program="sh", stdin=listener)
    assert rig.client().table()[0].name == READER
    activated.kill()
    activated.wait()
    start_bridge(rig.daemon)
    assert rig.client().table()[0].name == READER
