"""The same calls go to pcscd, the drop-in and slotd-pcscd, each on a simulator of its own.

Whatever is masked or avoided here is a difference that docs/pcsc.md lists. PCSC_SEEDS=FIRST-LAST
runs other seeds.
"""

import os
import random
import struct
from dataclasses import dataclass

import pytest

from harness import Daemon
from harness.dropins import (
    ANY, AUTOALLOCATE, DIRECT, EJECT, EXCLUSIVE, LEAVE, PNP, RESET, SHARED, T0, T1, UNPOWER,
    Pcsc, State,
)

FIRST_SEED, LAST_SEED = map(int, os.environ.get("PCSC_SEEDS", "1-4").split("-"))
STEPS = 150

READER = "ACS ACR 38U-CCID 00 00"
INCREMENT, SERIAL = "8010000004", "80CA000004"
VERIFY, IS_VERIFIED = "002000000431323334", "00200000"
ATR_STRING, FRIENDLY_NAME = 0x90303, 0x7FFF0003
READER_ATTRIBUTES = [0x10100, 0x10102, 0x10103, 0x20110, 0x7A007, 0x90300, FRIENDLY_NAME, 0x12345]
CARD_ATTRIBUTES = [0x90301, ATR_STRING, 0x0303]
FEATURES, PROPERTIES = 0x42000D48, 0x42330012
VERIFY_PIN, MODIFY_PIN, PIN_PROPERTIES = 0x42330006, 0x42330007, 0x4233000A
WORD = ("dword", 0)


@dataclass(frozen=True)
class Handle:
    """A context or a card, which has a different number on each side."""

    numbers: tuple


class Twins:
    """Index 0 is pcscd's side, 1 the drop-in's, and 2 that of Debian's library on the bridge."""

    def __init__(self, simulators, libraries):
        self.simulators, self.libraries = simulators, libraries
        self.history = []
        #: Cards whose removal pcscd lets a later reset hide.
        self.removed = set()
        #: Whether a connect that was refused, or one long ago, may have left pcscd a protocol.
        self.protocol_in_doubt = False
        self.observer = self.context()

    def both(self, method, *arguments, **options):
        self.history.append(f"{method}{arguments} {options or ''}")
        replies = [
            getattr(library, method)(
                *(each.numbers[side] if isinstance(each, Handle) else each for each in arguments),
                **options,
            ) for side, library in enumerate(self.libraries)
        ]
        # The bridge takes a timely repeat of a refused call for a retry, unless another is between.
        if method in ("transmit", "reconnect") and "SHARING_VIOLATION" in str(replies[2]):
            self.libraries[2].control(arguments[0].numbers[2], PROPERTIES)
        if any(each in self.removed for each in arguments if isinstance(each, Handle)):
            replies[0] = prefer_removal(replies[0])
        return replies

    def agree(self, theirs, *ours):
        self.history[-1] += f" -> {theirs}"
        assert ours == (theirs,) * len(ours), "after these calls:\n" + "\n".join(self.history[-40:])
        return theirs

    def same(self, method, *arguments, **options):
        return self.agree(*self.both(method, *arguments, **options))

    def call(self, *arguments):
        return self.same("call", *arguments)

    def result(self, *arguments):
        """Compares the result alone, for calls that leave their outputs undefined."""
        return self.agree(*(reply[0] for reply in self.both("call", *arguments)))

    def context(self):
        return Handle(tuple(self.both("context")))

    def outcome(self, result, share, protocol):
        self.protocol_in_doubt |= result == "SHARING_VIOLATION" and share == EXCLUSIVE
        known = result == "OK" and not (share == DIRECT and self.protocol_in_doubt)
        return result, protocol if known else None

    def connect(self, context, share=SHARED, protocols=ANY, reader=READER):
        """Returns the result, the card and the protocol."""
        replies = self.both("try_connect", context, reader, share, protocols)
        result, protocol = self.agree(*(self.outcome(r, share, p) for r, _, p in replies))
        return result, Handle(tuple(card for _, card, _ in replies)), protocol

    def reconnect(self, card, share, protocols, disposition):
        replies = self.both("reconnect", card, share, protocols, disposition)
        return self.agree(*(self.outcome(r, share, p) for r, p in replies))

    def status(self, card, direct=False, name_size=128, atr_size=33):
        def comparable(result, name, name_size, state, protocol, atr, atr_size):
            if result != "OK":
                return result, name_size, atr_size
            if direct:
                return name[:name_size], state & 0x06, self.outcome(result, DIRECT, protocol)
            return result, name[:name_size], state & 0xFFFF, protocol, atr[:atr_size]

        replies = self.both(
            "call", "Status", card, ("buffer", 128), ("dword", name_size), WORD, WORD,
            ("buffer", 33), ("dword", atr_size),
        )
        # The bridge cannot see PCSCLITE_NO_BLOCKING, and answers a status at once.
        if replies[0][0] == "SHARING_VIOLATION":
            replies.pop()
        return self.agree(*(comparable(*reply) for reply in replies))

    def attribute(self, card, attribute, capacity=264):
        replies = self.both(
            "call", "GetAttrib", card, attribute, ("buffer", capacity), ("dword", capacity)
        )
        return self.agree(*((r, data[:size] if r == "OK" else None) for r, data, size in replies))

    def watch(self, *states, timeout=0):
        replies = self.both("watch", self.observer, timeout, *states)
        return self.agree(*((r, [(s & 0xFFFF, atr) for s, atr in seen]) for r, seen in replies))

    def counts(self):
        replies = self.both("watch", self.observer, 0, (READER, State.UNAWARE))
        return [seen[0][0] >> 16 for _, seen in replies]

    def act(self, verb, *arguments, **options):
        self.history.append(f"{verb}{arguments}")
        for simulator in self.simulators:
            getattr(simulator, verb)(*arguments, **options)

    def plug(self, reader, *cards, slots):
        self.act("plug", reader, *cards)
        return self.same("wait_readers", self.observer, slots)

    def insert(self, card):
        self.act("insert", card)
        self.both("wait_state", self.observer, READER, State.PRESENT)

    def remove(self):
        self.act("remove")
        self.protocol_in_doubt = False
        self.both("wait_state", self.observer, READER, State.EMPTY)


def prefer_removal(reply):
    if isinstance(reply, tuple):
        return prefer_removal(reply[0]), *reply[1:]
    return "REMOVED_CARD" if reply == "RESET_CARD" else reply


@pytest.fixture
def twins(sim, start_simulator, start_pcscd, start_pcsc, start_bridge, start_stock, cleanup):
    """One thread makes all calls, so those that can must fail where they would wait."""
    impatient = {"PCSCLITE_NO_BLOCKING": "1"}
    daemons = [Daemon(start_simulator(record=False)) for _ in range(2)]
    for daemon in daemons:
        cleanup.callback(daemon.close)
    return Twins([sim, *(daemon.simulator for daemon in daemons)], [
        start_stock(start_pcscd(), **impatient),
        start_pcsc(daemons[0].start(), **impatient),
        start_stock(start_bridge(daemons[1].start()), **impatient),
    ])


def check_without_a_reader(twins):
    context = twins.observer
    for code in [0, 5, *range(0x80100001, 0x80100075)]:
        twins.same("invoke", "pcsc_stringify_error", code)
    twins.call("EstablishContext", 2, None, None, None)
    twins.result("EstablishContext", 4, None, None, WORD)
    twins.call("ListReaders", context, None, None, WORD)
    twins.call("ListReaders", context, None, None, None)
    twins.call("ListReaderGroups", context, None, WORD)
    twins.call("ListReaderGroups", context, ("buffer", 22), ("dword", 22))
    twins.call("ListReaderGroups", context, ("buffer", 21), ("dword", 21))
    twins.call("Cancel", context)
    twins.call("GetStatusChange", context, 0, None, 0)
    twins.call("GetStatusChange", context, 0, None, 1)
    for state in (State.UNAWARE, State.UNKNOWN, State.IGNORE):
        twins.watch((PNP, state))
        twins.watch(("nobody", state))
    twins.watch((PNP.lower(), State.UNAWARE), timeout=5)
    twins.watch((None, State.UNAWARE))


def check_bad_handle(twins, handle):
    twins.result("ListReaders", handle, None, None, WORD)
    twins.result("ListReaderGroups", handle, None, WORD)
    twins.result("Connect", handle, READER, SHARED, ANY, WORD, WORD)
    twins.result("GetStatusChange", handle, 0, ("states", [(READER.encode(), 0)]), 1)
    twins.result("Reconnect", handle, SHARED, ANY, LEAVE, WORD)
    twins.result("GetAttrib", handle, ATR_STRING, None, WORD)
    twins.call("SetAttrib", handle, ATR_STRING, b"x", 1)
    twins.status(handle)
    twins.same("transmit", handle, SERIAL)
    twins.same("control", handle, FEATURES)
    for name in ("IsValidContext", "Cancel", "ReleaseContext", "BeginTransaction"):
        twins.call(name, handle)
    for name in ("FreeMemory", "EndTransaction", "Disconnect"):
        twins.call(name, handle, 0)


def check_bad_arguments(twins, context, card):
    apdu, header, response = bytes.fromhex(SERIAL), ("header", T1), ("buffer", 9)
    twins.result("Connect", context, READER, SHARED, ANY, None, WORD)
    twins.result("Connect", context, READER, SHARED, ANY, WORD, None)
    for reader in (None, "", "nobody", READER.lower(), READER[:-3], "x" * 128, "x" * 129):
        twins.connect(context, reader=reader)
    for share, protocols in [(0, ANY), (4, ANY), (SHARED, 0), (SHARED, 8), (0, 0), (SHARED, T0)]:
        twins.connect(context, share, protocols)
        twins.reconnect(card, share, protocols, LEAVE)
    twins.reconnect(card, SHARED, ANY, EJECT)
    twins.call("Reconnect", card, SHARED, ANY, LEAVE, None)
    twins.call("Disconnect", card, 4)
    twins.call("EndTransaction", card, 4)
    twins.result("Transmit", card, None, apdu, 5, None, response, ("dword", 9))
    twins.result("Transmit", card, header, None, 5, None, response, ("dword", 9))
    twins.result("Transmit", card, header, apdu, 5, None, None, ("dword", 9))
    twins.result("Transmit", card, header, apdu, 5, None, response, None)
    twins.result("Transmit", card, header, bytes(65549), 65549, None, response, ("dword", 9))
    twins.same("transmit", card, SERIAL, protocol=T0)
    twins.result("GetAttrib", card, ATR_STRING, response, None)
    twins.result("GetAttrib", card, ATR_STRING, None, ("dword", AUTOALLOCATE))
    twins.result("ListReaders", context, None, None, ("dword", AUTOALLOCATE))
    twins.call("SetAttrib", card, ATR_STRING, None, 1)
    twins.call("SetAttrib", card, ATR_STRING, b"x", 0)
    twins.call("SetAttrib", card, ATR_STRING, bytes(265), 265)
    twins.call("SetAttrib", card, ATR_STRING, b"x", 1)
    twins.same("control", card, 0x42001234)


def check_buffers(twins, context, card):
    for size in (0, len(READER) + 1, len(READER) + 2):
        twins.call("ListReaders", context, None, ("buffer", size), ("dword", size))
    twins.call("ListReaders", context, "any group\0", None, WORD)
    for size in (0, 1, 5, 6):
        replies = twins.both("call", *Pcsc.transmit_arguments(card, INCREMENT, capacity=size))
        twins.agree(*((reply[0], reply[-1]) for reply in replies))
    twins.same("transmit", card, INCREMENT)
    twins.same("transmit", card, "80EA0000000000", capacity=65538)
    twins.status(card, name_size=5)
    twins.status(card, atr_size=5)
    twins.call("Status", card, None, None, None, None, None, None)
    twins.call("Status", card, None, WORD, None, WORD, None, WORD)
    twins.call("GetAttrib", card, ATR_STRING, None, WORD)
    twins.attribute(card, ATR_STRING, capacity=3)
    twins.result("Control", card, PROPERTIES, None, 0, ("buffer", 3), 3, WORD)

    allocated = ("allocated", None), ("dword", AUTOALLOCATE)
    for call in [
        ("ListReaders", context, None, *allocated),
        ("ListReaderGroups", context, *allocated),
        ("Status", card, *allocated, None, None, None, None),
        ("GetAttrib", card, FRIENDLY_NAME, *allocated),
    ]:
        replies = twins.both("call", *call)
        twins.agree(*((result, text, size) for result, (text, _), size in replies))
        twins.call("FreeMemory", context, Handle(tuple(reply[1][1] for reply in replies)))


def check_transactions(twins, context, card):
    _, other, _ = twins.connect(context)
    for _ in range(2):
        twins.call("BeginTransaction", card)
    assert twins.same("transmit", other, SERIAL) == "SHARING_VIOLATION"
    assert twins.same("transmit", card, VERIFY) == "9000"
    twins.call("EndTransaction", card, RESET)
    assert twins.call("EndTransaction", card, LEAVE) == "RESET_CARD"
    twins.reconnect(card, SHARED, ANY, LEAVE)
    assert twins.same("transmit", card, IS_VERIFIED) == "63C3"
    assert twins.same("control", other, PROPERTIES) == "SHARING_VIOLATION"
    assert twins.call("EndTransaction", card, LEAVE) == "OK"
    assert twins.call("EndTransaction", card, LEAVE) == "NOT_TRANSACTED"
    assert twins.same("transmit", other, SERIAL) == "RESET_CARD"
    twins.call("Disconnect", other, EJECT)


def test_written_sequences(twins):
    check_without_a_reader(twins)
    assert twins.plug("acr38x", slots=1) == [READER]
    context = twins.context()
    assert twins.connect(context)[0] == "NO_SMARTCARD"
    twins.insert("t1,mute")
    twins.watch((READER, State.PRESENT))
    assert twins.connect(context)[0] == "UNPOWERED_CARD"
    twins.remove()
    twins.insert("t1")

    _, card, _ = twins.connect(context)
    for attribute in READER_ATTRIBUTES + CARD_ATTRIBUTES:
        twins.attribute(card, attribute)
    twins.same("control", card, PROPERTIES)
    theirs, *ours = twins.both("control", card, FEATURES)
    assert ours == [theirs + "130442000001"] * 2
    twins.call("Control", card, FEATURES, None, 0, ("buffer", 10), 10, WORD)
    check_bad_arguments(twins, context, card)
    check_buffers(twins, context, card)
    check_transactions(twins, context, card)
    twins.call("ReleaseContext", context)
    for handle in (0, 1, context, card):
        check_bad_handle(twins, handle)

    twins.plug("acr38x,serial=A17,interface=Front", slots=2)
    twins.plug("acr33u,id=072f:90cc,serial=B,interface=SAMs B", slots=7)
    twins.simulators[0].allow("voltage-unsupported")
    twins.act("unplug", at="1-1")
    twins.both("wait_readers", twins.observer, 6)
    twins.act("plug", "acr38x,serial=C")
    twins.same("wait_readers", twins.observer, 7)


def pin_structure(header, apdu):
    return header + "000000" + struct.pack("<I", len(apdu) // 2).hex() + apdu


def test_pin_pads(twins):
    """Both structures take 4 to 8 digits in ASCII. The ACR38x works at TPDU level."""
    verify = pin_structure("1E 00 820000 0804 02 01 0904 00", "00200000")
    modify = pin_structure("1E 00 820000 0000 0804 03 02 03 0904 000102", "00240000")
    twins.plug("acr38x,pin-pad", slots=1)
    for kind, protocol in [("t0", T0), ("t1", T1)]:
        twins.insert(kind)
        _, card, _ = twins.connect(twins.observer)
        twins.call("Control", card, FEATURES, None, 0, ("buffer", 24), 24, WORD)
        twins.same("control", card, PROPERTIES)
        assert twins.same("control", card, PIN_PROPERTIES) == "10020700"
        for code, structure, keys, answer, state in [
            (VERIFY_PIN, verify, ["timeout"], "6400", "63C3"),
            (VERIFY_PIN, verify, ["9999"], "63C2", "63C2"),
            (VERIFY_PIN, verify, ["cancel"], "6401", "63C2"),
            (VERIFY_PIN, verify, ["1234"], "9000", "9000"),
            (MODIFY_PIN, modify, ["1234", "cancel"], "6401", "9000"),
            (MODIFY_PIN, modify, ["1234", "567890", "567890"], "9000", None),
            (VERIFY_PIN, verify, ["567890"], "9000", "9000"),
        ]:
            twins.act("keys", *keys)
            assert twins.same("control", card, code, structure) == answer
            assert state in (None, twins.same("transmit", card, IS_VERIFIED, protocol=protocol))
        for malformed in (verify[:-2], verify + "00", "1E"):
            assert twins.both("control", card, VERIFY_PIN, malformed) == [
                "UNSUPPORTED_FEATURE", "INVALID_PARAMETER", "INVALID_PARAMETER"
            ]
        twins.call("Disconnect", card, LEAVE)
        twins.remove()


def test_commands_that_are_no_apdus(twins):
    twins.plug("acr38x", slots=1)
    twins.insert("desfire")
    _, card, _ = twins.connect(twins.observer)
    for command, answer in [("60", "AF04010101001805"), ("5A010000", "00"),
                            ("BD01000000020000", "000001")]:
        assert twins.same("transmit", card, command) == answer


@dataclass(eq=False)
class Card:
    handle: Handle
    context: Handle
    share: int
    protocol: int
    depth: int = 0


class Walk:
    """Random calls on up to four handles in two contexts. None of them has to wait."""

    def __init__(self, twins, seed):
        self.twins, self.random = twins, random.Random(seed)
        self.contexts = [twins.context(), twins.context()]
        self.cards = []
        self.inserted = None
        #: pcscd powers an unused card off when it likes, and then only a connect brings it back.
        self.powered = False

    def choose(self, *options):
        return self.random.choice(options)

    def terms(self):
        share = self.choose(SHARED, SHARED, SHARED, EXCLUSIVE, DIRECT)
        if share == DIRECT:
            return share, self.choose(0, ANY)
        return share, ANY if self.inserted == "dual" else self.choose(ANY, ANY, ANY, T0, T1)

    def disposition(self):
        return self.choose(LEAVE, LEAVE, RESET, UNPOWER) if self.powered else LEAVE

    def must_wait(self, card=None):
        return any(each.depth > 0 for each in self.cards if each is not card)

    def move_card(self):
        before = self.twins.counts()
        if self.inserted:
            self.twins.remove()
            self.inserted = None
            for card in self.cards:
                card.depth = 0
                self.twins.removed.add(card.handle)
        else:
            self.inserted = self.choose("t0", "t1", "dual")
            self.twins.insert(self.inserted)
        self.powered = False
        assert self.twins.counts() == [count + 1 for count in before]

    def watch(self):
        flags = (State.EMPTY, State.PRESENT, State.INUSE, State.EXCLUSIVE, State.MUTE,
                 State.CHANGED, State.UNKNOWN, State.UNAVAILABLE)
        believed = sum(self.random.sample(flags, self.choose(0, 1, 1, 2)))
        self.twins.watch((READER, believed), (PNP, State.UNAWARE))

    def connect(self):
        if len(self.cards) < 4 and not self.must_wait():
            context, (share, protocols) = self.choose(*self.contexts), self.terms()
            result, handle, protocol = self.twins.connect(context, share, protocols)
            if result == "OK":
                self.cards.append(Card(handle, context, share, protocol))
                self.powered |= share != DIRECT

    def renew_context(self):
        context = self.contexts.pop(0)
        self.twins.call("ReleaseContext", context)
        self.cards = [card for card in self.cards if card.context != context]
        self.contexts.append(self.twins.context())
        self.powered &= bool(self.cards)

    def reconnect(self, card):
        share, protocols = self.terms()
        if card.share == EXCLUSIVE:
            share = EXCLUSIVE
        if not self.powered and (self.inserted or share == DIRECT):
            return
        if card.share == EXCLUSIVE and card.handle in self.twins.removed:
            return
        refused = share == EXCLUSIVE and len(self.cards) > 1
        disposition = LEAVE if refused else self.disposition()
        result, protocol = self.twins.reconnect(card.handle, share, protocols, disposition)
        if result == "OK":
            card.share, card.protocol = share, protocol
            self.twins.removed.discard(card.handle)

    def disconnect(self, card):
        leave = self.must_wait(card) or card.handle in self.twins.removed
        disposition = LEAVE if leave else self.disposition()
        self.twins.call("Disconnect", card.handle, disposition)
        self.cards.remove(card)
        self.powered &= bool(self.cards) and disposition != UNPOWER

    def begin(self, card):
        if not self.must_wait(card):
            card.depth += self.twins.call("BeginTransaction", card.handle) == "OK"

    def end(self, card):
        if not self.must_wait(card):
            result = self.twins.call("EndTransaction", card.handle, self.disposition())
            card.depth -= result == "OK"

    def transmit(self, card):
        if card.share != DIRECT:
            protocol = self.choose(*[card.protocol] * 5, T0, T1)
            apdu = self.choose(INCREMENT, SERIAL, "80EE000002CAFE", "805E6A82")
            self.twins.same("transmit", card.handle, apdu, protocol=protocol)

    def status(self, card):
        self.twins.status(card.handle, direct=card.share == DIRECT)

    def ask(self, card):
        attributes = READER_ATTRIBUTES + ([] if card.share == DIRECT else CARD_ATTRIBUTES)
        self.twins.attribute(card.handle, self.choose(*attributes))
        self.twins.same("control", card.handle, PROPERTIES)

    def step(self):
        general = {self.move_card: 1 if self.inserted else 6, self.watch: 3, self.connect: 5,
                   self.renew_context: 0.5}
        on_card = {self.reconnect: 6, self.disconnect: 2, self.begin: 3, self.end: 4,
                   self.transmit: 6, self.status: 3, self.ask: 2}
        actions = {**general, **on_card} if self.cards else general
        [action] = self.random.choices(list(actions), list(actions.values()))
        was_powered = self.powered and action != self.move_card
        action(*([self.choose(*self.cards)] if action in on_card else []))
        self.twins.protocol_in_doubt |= was_powered and not self.powered

    def finish(self):
        for context in self.contexts:
            self.twins.call("ReleaseContext", context)
        if self.inserted:
            self.twins.remove()


def test_random_sequences(twins):
    twins.plug("acr38x", slots=1)
    for seed in range(FIRST_SEED, LAST_SEED + 1):
        print(f"seed {seed}")
        walk = Walk(twins, seed)
        for _ in range(STEPS):
            walk.step()
        walk.finish()
