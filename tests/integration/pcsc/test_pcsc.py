"""The PC/SC drop-in where it waits, meets native clients, or does better than pcscd."""

import contextlib
import os
import signal

import pytest

from harness import BUILD, TIMEOUT, wait_until
from harness.dropins import (
    ANY, DELEGATE, DIRECT, EJECT, EXCLUSIVE, LEAVE, PNP, RAW, RESET, SHARED, T0, T1, UNPOWER,
    State,
)
from harness.wire import Client, code, commands

READER = "ACS ACR40T ICC Reader 00 00"
INCREMENT, SERIAL = "8010000004", "80CA000004"
VERIFY, IS_VERIFIED = "002000000431323334", "00200000"
FIRMWARE = "E000001900"
ESCAPE, ACS_ESCAPE = 0x42000001, 0x42000DAC
T1_ATR = bytes.fromhex("3B 97 18 81 31 FE 45 73 6C 6F 74 73 69 6D F7")


class Rig:
    """An ACR40T with a T=1 card, a context on it, and a native client."""

    def __init__(self, sim, daemon, pcsc, cleanup):
        self.sim, self.daemon, self.pcsc = sim, daemon, pcsc
        self.native = cleanup.enter_context(contextlib.closing(Client(daemon.socket_path)))
        self.context = pcsc.context()

    def connect(self, *terms):
        return self.pcsc.connect(self.context, READER, *terms)

    def wait_for_waiters(self, count):
        wait_until(lambda: self.native.ok(get_status={}).status.slots[0].queue_length == count)

    def state(self, reader=READER):
        return self.pcsc.watch(self.context, 0, (reader, State.UNAWARE))[1][0][0]

    def watch(self, reader=READER):
        """Starts to wait for the next change."""
        return self.pcsc.start_watch(self.pcsc.context(), (reader, self.state(reader)))

    def swap(self, card):
        self.sim.remove()
        self.pcsc.wait_state(self.context, READER, State.EMPTY)
        self.sim.insert(card)
        self.pcsc.wait_state(self.context, READER, State.PRESENT)


@pytest.fixture
def start_rig(sim, start_daemon, start_pcsc, cleanup):
    def start(config=None, **options):
        sim.plug("acr40t,serial=,interface=", "t1")
        daemon = start_daemon(config)
        return Rig(sim, daemon, start_pcsc(daemon, **options), cleanup)
    return start


@pytest.fixture
def rig(start_rig):
    return start_rig()


def flags(finish):
    result, [(state, _)] = finish()
    assert result == "OK"
    return State(state & 0xFFFF)


def test_waiters_of_both_kinds_are_served_in_order(rig):
    pcsc, native = rig.pcsc, rig.native
    holder, first, third = rig.connect(), rig.connect(), rig.connect()
    assert pcsc.call("BeginTransaction", holder) == "OK"
    first_call = pcsc.start(*pcsc.transmit_arguments(first, INCREMENT))
    rig.wait_for_waiters(1)
    second_call = native.send(transmit=commands(INCREMENT))
    rig.wait_for_waiters(2)
    third_call = pcsc.start("BeginTransaction", third)
    rig.wait_for_waiters(3)
    # A connect only looks, and needs no turn.
    fourth = rig.connect()

    assert pcsc.transmit(holder, INCREMENT) == "000000019000"
    assert pcsc.call("EndTransaction", holder, EJECT) == "OK"
    assert first_call()[2][3] == 2
    assert native.reply(second_call).responses.responses[0].data[3] == 3
    assert third_call() == "OK"
    assert pcsc.call("Disconnect", third, LEAVE) == "OK"
    assert pcsc.transmit(fourth, INCREMENT) == "000000049000"


def test_exclusive_access_binds_native_clients(rig):
    pcsc, native = rig.pcsc, rig.native
    card = rig.connect(EXCLUSIVE)
    assert code(native.call(transmit=commands(SERIAL))) == "EXCLUSIVE"
    assert pcsc.reconnect(card, SHARED) == ("OK", T1)
    assert native.apdu(SERIAL) == "000000019000"
    native.ok(reset={"disposition": "DISPOSITION_RESET"})
    assert pcsc.transmit(card, INCREMENT) == "RESET_CARD"
    assert pcsc.call("Disconnect", card, LEAVE) == "OK"

    attachment = native.ok(attach={"exclusive": True}).id
    assert pcsc.try_connect(rig.context, READER)[0] == "SHARING_VIOLATION"
    native.ok(detach={"attachment": attachment})

    # A program that dies with the card to itself leaves no verified PIN behind.
    assert pcsc.transmit(rig.connect(EXCLUSIVE), VERIFY) == "9000"
    pcsc.process.popen.kill()
    wait_until(lambda: not native.ok(list={}).listing.slots[0].exclusive)
    assert native.apdu(IS_VERIFIED) == "63C3"
    assert INCREMENT not in rig.sim.apdus()


def test_events_wake_a_wait(rig):
    sim, pcsc = rig.sim, rig.pcsc
    before = rig.state()
    wait = rig.watch()
    sim.remove()
    assert flags(wait) == State.EMPTY | State.CHANGED
    wait = rig.watch()
    sim.insert("t1")
    present = State.PRESENT | State.CHANGED
    assert wait() == ("OK", [((before & ~0xFFFF) + (2 << 16) | present, T1_ATR)])
    assert pcsc.watch(rig.context, 0, (READER, before))[0] == "OK"

    card = rig.connect(EXCLUSIVE)
    wait = rig.watch()
    pcsc.reconnect(card, SHARED)
    assert flags(wait) == present | State.INUSE
    wait = rig.watch()
    pcsc.call("Disconnect", card, LEAVE)
    assert flags(wait) == present

    # A swap shows even to a caller that passes no count.
    wait = pcsc.start_watch(pcsc.context(), (READER, State.PRESENT))
    sim.swap("t1,mute")
    assert State.CHANGED in flags(wait)
    pcsc.wait_state(rig.context, READER, State.MUTE)

    readers_before = rig.state(PNP)
    wait, arrivals = rig.watch(), rig.watch(PNP)
    sim.unplug()
    assert flags(arrivals) == State.CHANGED
    assert flags(wait) & ~State.CHANGED in (State.EMPTY, State.UNKNOWN | State.UNAVAILABLE)
    assert pcsc.watch(rig.context, 0, (PNP, readers_before)) == (
        "OK", [(readers_before + (1 << 16) | State.CHANGED, b"")]
    )
    arrivals = pcsc.start_watch(pcsc.context(), (PNP, State.UNAWARE))
    sim.plug("acr40t,serial=,interface=")
    assert flags(arrivals) == State.CHANGED
    wait = rig.watch()
    sim.unplug()
    assert flags(wait) == State.UNKNOWN | State.UNAVAILABLE | State.CHANGED


def test_a_wait_ends_by_timeout_cancel_or_release(rig):
    pcsc, state = rig.pcsc, rig.state()
    assert pcsc.call("Cancel", rig.context) == "OK"
    assert pcsc.watch(rig.context, 10, (READER, state)) == (
        "TIMEOUT", [(state - State.CHANGED, T1_ATR)]
    )
    for ending in ("Cancel", "ReleaseContext"):
        context = pcsc.context()
        waits = [pcsc.start_watch(context, (READER, state), timeout=t) for t in (-1, 0x7FFFFFFF)]
        assert pcsc.transmit(pcsc.connect(context, READER), SERIAL) == "000000019000"
        assert pcsc.call(ending, context) == "OK"
        assert [wait()[0] for wait in waits] == ["CANCELLED"] * 2


def test_a_context_outlives_the_daemon(rig):
    sim, daemon, pcsc = rig.sim, rig.daemon, rig.pcsc
    busy, idle, unused = rig.connect(), rig.connect(), pcsc.context()
    pcsc.readers(unused)
    assert pcsc.call("BeginTransaction", busy) == "OK"
    sim.fault("hold", when="after")
    command = pcsc.start(*pcsc.transmit_arguments(busy, INCREMENT))
    sim.wait("held")
    daemon.kill()
    assert command()[0] == "COMM_ERROR"
    assert pcsc.call("EstablishContext", 0, None, None, ("dword", 0))[0] == "NO_SERVICE"
    assert pcsc.try_connect(rig.context, READER)[0] == "NO_SERVICE"
    sim.resume()
    daemon.start()

    assert pcsc.readers(rig.context) == pcsc.readers(unused) == [READER]
    assert pcsc.transmit(busy, INCREMENT) == "REMOVED_CARD"
    for card in (busy, idle):
        assert pcsc.reconnect(card) == ("OK", T1)
    assert pcsc.call("EndTransaction", busy, LEAVE) == "NOT_TRANSACTED"
    assert pcsc.transmit(idle, INCREMENT) == "000000029000"

    # A wait rides out a restart, or else says that the daemon is gone.
    wait = pcsc.start_watch(pcsc.context(), (READER, State.PRESENT))
    pcsc.process.popen.send_signal(signal.SIGSTOP)  # a slow machine must not use up the grace
    daemon.kill()
    sim.remove()
    daemon.start()
    pcsc.process.popen.send_signal(signal.SIGCONT)
    assert flags(wait) == State.EMPTY | State.CHANGED
    wait = rig.watch()
    daemon.kill()
    assert wait()[0] == "NO_SERVICE"
    assert pcsc.call("Disconnect", idle, RESET) == "OK"


def test_a_transaction_that_idles_looks_like_a_reset(start_rig):
    rig = start_rig("[daemon]\nidle-limit = 20 ms\n")
    pcsc, card = rig.pcsc, rig.connect()
    for goes_on in (False, True):
        assert pcsc.call("BeginTransaction", card) == "OK"
        assert pcsc.transmit(card, VERIFY) == "9000"
        assert rig.native.apdu(IS_VERIFIED) == "63C3"
        assert pcsc.transmit(card, INCREMENT) == "RESET_CARD"
        if not goes_on:
            assert pcsc.call("EndTransaction", card, LEAVE) == "RESET_CARD"
        assert pcsc.reconnect(card) == ("OK", T1)
        assert rig.native.ok(get_status={}).status.slots[0].HasField("holder") == goes_on
    assert pcsc.call("EndTransaction", card, LEAVE) == "OK"


def test_failures_never_invite_a_second_send(rig):
    sim, pcsc = rig.sim, rig.pcsc
    card = rig.connect()
    sim.fault("error", code="FB", times=1)
    assert pcsc.transmit(card, INCREMENT) == "NOT_TRANSACTED"
    assert pcsc.transmit(card, INCREMENT) in ("RESET_CARD", "REMOVED_CARD")
    assert pcsc.reconnect(card)[0] == "OK"
    assert pcsc.transmit(card, "") == "INVALID_PARAMETER"
    assert sim.apdus() == [INCREMENT]

    # A stale handle's disposition spares the next card, and a reset does not hide the removal.
    stale = rig.connect()
    rig.swap("t1")
    assert pcsc.reconnect(card, disposition=RESET)[0] == "OK"
    assert pcsc.transmit(stale, SERIAL) == "REMOVED_CARD"
    assert pcsc.call("Disconnect", stale, UNPOWER) == "OK"
    assert pcsc.reconnect(rig.connect(), EXCLUSIVE, ANY, RESET)[0] == "SHARING_VIOLATION"
    assert pcsc.transmit(card, SERIAL) == "000000029000"

    sim.unplug()
    pcsc.wait_readers(rig.context, 0)
    assert pcsc.call("Status", card, *[None] * 6) == "READER_UNAVAILABLE"
    assert pcsc.call("Disconnect", card, RESET) == "OK"


def test_protocols(rig):
    pcsc = rig.pcsc
    rig.swap("dual")
    result, card, protocol = pcsc.try_connect(rig.context, READER, SHARED, T0)
    assert (result, protocol, rig.sim.card()["protocol"]) == ("OK", T0, 0)
    assert pcsc.try_connect(rig.context, READER, SHARED, T1)[0] == "PROTO_MISMATCH"
    assert pcsc.reconnect(card) == ("OK", T0)
    assert pcsc.transmit(card, "80EE000001AA", protocol=T0) == "6101"
    assert pcsc.reconnect(card, disposition=RESET) == ("OK", T1)
    assert pcsc.reconnect(card, protocols=T0) == ("OK", T0)

    raw = rig.connect(SHARED, RAW)
    assert pcsc.transmit(raw, SERIAL, protocol=RAW) == "000000029000"
    assert pcsc.transmit(card, SERIAL, protocol=T0) == "000000029000"


def test_a_direct_connection_needs_no_card(start_rig):
    rig = start_rig(library=DELEGATE)
    pcsc = rig.pcsc
    rig.sim.remove()
    pcsc.wait_state(rig.context, READER, State.EMPTY)
    result, card, protocol = pcsc.try_connect(rig.context, READER, DIRECT, 0)
    assert (result, protocol) == ("OK", 0)
    answer = rig.native.ok(escape={"data": bytes.fromhex(FIRMWARE)}).escape.data
    assert b"ACR40T" in answer
    for escape in (ESCAPE, ACS_ESCAPE):
        assert pcsc.control(card, escape, FIRMWARE) == answer.hex().upper()
    assert pcsc.transmit(card, SERIAL) == "NO_SMARTCARD"

    rig.sim.insert("t1")
    pcsc.wait_state(rig.context, READER, State.PRESENT)
    assert pcsc.transmit(card, SERIAL) == "000000029000"
    assert pcsc.call("BeginTransaction", card) == "OK"
    rig.swap("t1")
    assert pcsc.control(card, ESCAPE, FIRMWARE) == answer.hex().upper()
    assert pcsc.transmit(card, SERIAL) == "REMOVED_CARD"


def test_names_follow_ports_and_the_configuration(sim, start_daemon, start_pcsc):
    for reader in ("acr38x", "acr40t", "acr38x", "acr33u", "generic,serial=" + "9" * 90):
        sim.plug(reader, "t1")
    daemon = start_daemon("[reader 1-2]\nignore = yes\n[reader 1-3]\nPCSC-Name = ACS ACR38U-CCID\n")
    pcsc = start_pcsc(daemon)
    context = pcsc.context()
    *names, long_name = pcsc.readers(context)
    assert names == [
        "ACS ACR 38U-CCID 00 00", "ACS ACR38U-CCID 01 00",
        *(f"ACS ACR33 ICC Reader 02 0{slot}" for slot in range(5)),
    ]
    assert len(long_name) <= 127 and long_name.endswith(" 03 00")

    # The name moves to another port, and a stranger takes the old one, behind the library's back.
    observer = start_pcsc(daemon)
    sim.unplug("1-1")
    observer.wait_readers(observer.context(), 7)
    sim.plug("acr38x", "t1", at="1-6")
    observer.wait_readers(observer.context(), 8)
    sim.plug("acr38x", "t1", at="1-1")
    observer.wait_readers(observer.context(), 9)
    assert pcsc.transmit(pcsc.connect(context, names[0]), SERIAL) == "000000069000"


def test_threads_and_fork(sim, start_daemon, dropin_env):
    sim.plug("acr40t", "t1")
    client = start_daemon().spawn(program=BUILD / "tests/integration/dropins/pcsc-threads")
    assert client.communicate(timeout=TIMEOUT) == ("", "")
    assert client.returncode == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can connect as another user")
def test_only_a_command_ends_another_users_session(rig, cleanup):
    rig.daemon.socket_path.chmod(0o666)
    other = cleanup.enter_context(contextlib.closing(Client(rig.daemon.socket_path, uid=4711)))
    assert other.apdu(VERIFY) == "9000"
    pcsc, card = rig.pcsc, rig.connect()
    assert pcsc.call("BeginTransaction", card) == pcsc.call("Status", card, *[None] * 6) == "OK"
    assert pcsc.call("EndTransaction", card, LEAVE) == "OK"
    assert other.apdu(IS_VERIFIED) == "9000"
    assert pcsc.transmit(card, IS_VERIFIED) == "63C3"
    assert pcsc.call("Status", card, *[None] * 6) == "OK"


def test_a_doubt_is_a_reset_and_no_removal(start_rig):
    rig = start_rig("[reader *]\npoll-interval = 100 ms\n")
    pcsc, idle, busy = rig.pcsc, rig.connect(), rig.connect()
    before, wait = rig.state(), rig.watch()
    card_id = rig.native.wait_card().card_id
    assert pcsc.call("BeginTransaction", busy) == "OK"
    rig.sim.suspend()
    wait_until(lambda: rig.native.wait_card().card_id != card_id)

    assert rig.state() == before
    assert pcsc.transmit(busy, INCREMENT) == "RESET_CARD"
    assert pcsc.reconnect(busy) == ("OK", T1)
    assert pcsc.transmit(busy, INCREMENT) == "000000019000"
    assert pcsc.call("EndTransaction", busy, LEAVE) == "OK"
    assert pcsc.transmit(idle, INCREMENT) == "RESET_CARD"
    rig.sim.remove()
    assert State.EMPTY in flags(wait)
    assert pcsc.transmit(idle, INCREMENT) == "REMOVED_CARD"


def test_an_evicted_handle_goes_on_after_a_reconnect(rig):
    pcsc, card = rig.pcsc, rig.connect(EXCLUSIVE)
    assert pcsc.transmit(card, VERIFY) == "9000"
    rig.native.ok(evict={})
    assert pcsc.transmit(card, INCREMENT) == pcsc.transmit(card, INCREMENT) == "RESET_CARD"
    assert pcsc.reconnect(card, EXCLUSIVE) == ("OK", T1)
    assert pcsc.transmit(card, IS_VERIFIED) == "63C3"


def test_the_number_of_readers_is_no_count_of_events(rig):
    for believed in (1, 2):
        assert rig.pcsc.watch(rig.context, 0, (PNP, believed << 16))[0] == "TIMEOUT"


def test_a_pin_is_typed_only_for_the_session_that_asks(sim, daemon, start_pcsc):
    verify = "1E00820000080402010904000000000400000000200000"
    modify = "1E0082000000000804030203090400010200000004000000" + "00240000"
    sim.plug("acr38x,pin-pad", "t1")
    daemon.slotctl("wait")
    pcsc = start_pcsc(daemon)
    context = pcsc.context()
    card = pcsc.connect(context, *pcsc.readers(context))
    sim.keys("1234", "5678", "5679")
    assert pcsc.control(card, 0x42330007, modify) == "6402"

    daemon.slotctl("reset")
    sim.keys("1234")
    assert pcsc.control(card, 0x42330006, verify) == "RESET_CARD"
    assert sim.apdus() == []
    assert pcsc.reconnect(card) == ("OK", T1)
    assert pcsc.control(card, 0x42330006, verify) == "9000"


def test_a_connect_during_a_transaction_is_not_warned_of_its_reset(rig):
    pcsc, earlier = rig.pcsc, rig.connect()
    payment = rig.native.ok(begin={}).id
    card = rig.connect()
    rig.native.ok(transaction=payment, end={"disposition": "DISPOSITION_RESET"})
    assert pcsc.transmit(earlier, INCREMENT) == "RESET_CARD"
    assert pcsc.call("Status", card, *[None] * 6) == "OK"
    assert pcsc.transmit(card, INCREMENT) == "000000019000"
    rig.native.ok(reset={"disposition": "DISPOSITION_RESET"})
    assert pcsc.transmit(card, INCREMENT) == "RESET_CARD"


def test_a_program_that_only_looked_quits_without_ending_a_payment(start_rig):
    rig = start_rig("[daemon]\nidle-limit = 10 ms\n")
    payment = rig.native.ok(begin={}).id
    assert rig.native.apdu(VERIFY, transaction=payment) == "9000"
    for disposition in (UNPOWER, RESET):
        assert rig.pcsc.call("Disconnect", rig.connect(), disposition) == "OK"
    assert rig.native.apdu(IS_VERIFIED, transaction=payment) == "9000"
    assert rig.native.ok(list={}).listing.slots[0].attachments == 0


@pytest.mark.parametrize("bridged", [False, True])
def test_a_restart_looks_like_no_swap(rig, start_bridge, start_stock, bridged):
    pcsc = start_stock(start_bridge(rig.daemon)) if bridged else rig.pcsc
    context = pcsc.context()
    rig.swap("t1")
    before = pcsc.wait_state(context, READER, State.PRESENT)
    if bridged:
        wait = pcsc.start(*pcsc.watch_arguments(context, -1, [(READER, before)]))
    else:
        wait = pcsc.start_watch(context, (READER, before))
    pcsc.process.popen.send_signal(signal.SIGSTOP)  # a slow machine must not use up the grace
    rig.daemon.stop()
    rig.daemon.start()
    pcsc.process.popen.send_signal(signal.SIGCONT)
    assert pcsc.readers(pcsc.context()) == [READER]
    rig.sim.remove()
    removed = (before & ~0xFFFF) + (1 << 16) | State.EMPTY | State.CHANGED
    assert wait() == ("OK", [(removed, b"")])


def test_a_program_that_used_the_card_waits_with_its_disposition(start_rig):
    rig = start_rig("[daemon]\nidle-limit = 10 ms\n")
    card = rig.connect()
    assert rig.pcsc.transmit(card, SERIAL) == "000000019000"
    payment = rig.native.ok(begin={}).id
    assert rig.native.apdu(VERIFY, transaction=payment) == "9000"
    leaving = rig.pcsc.start("Disconnect", card, RESET)
    rig.wait_for_waiters(1)
    wait_until(lambda: rig.native.ok(get_status={}).status.slots[0].waiters[0].elapsed_ms > 20)
    assert rig.native.apdu(IS_VERIFIED, transaction=payment) == "9000"
    rig.native.ok(transaction=payment, end={})
    assert leaving() == "OK"
    assert rig.native.apdu(IS_VERIFIED) == "63C3"
