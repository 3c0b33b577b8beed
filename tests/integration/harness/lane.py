"""One simulated reader with a client of its own, so that many can suffer faults side by side."""

import itertools
import time
from collections import Counter, namedtuple

from .wire import answers, code, commands, kind, outcome, pb

# Seconds by which a loaded machine may miss a deadline. Far below the default timeout of 30 s.
LATENESS = 10

Sent = namedtuple("Sent", "tag reply story")

_tags = itertools.count(1)


def tag_of(command):
    """An echo's data starts with a number that no other command has."""
    return command[10:18] if command.startswith("80EE") else None


def assert_truthful(sim, lanes):
    """Checks every reply against the commands that the cards have carried out."""
    runs = Counter(map(tag_of, sim.apdus()))
    for tag, reply, story in (sent for lane in lanes for sent in lane.sent):
        if code(reply) == "OK":
            possible = [1]
        else:
            possible = {"NOT_SENT": [0], "UNKNOWN": [0, 1]}[outcome(reply)]
        assert runs[tag] in possible, f"{story}: the card ran it {runs[tag]} times\n{reply}"


class Lane:
    """`size` is that of the data that each command has the card echo."""

    def __init__(self, sim, client, reader, card, size=8, timeout_ms=0):
        self.sim, self.client = sim, client
        self.reader, self.card, self.size, self.timeout_ms = reader, card, size, timeout_ms
        self.port = sim.plug(reader, card)
        self.slot = f"{self.port}/0"
        self.sent = []
        #: What is being done to the reader, for messages.
        self.story = f"{reader} with {card}"
        client.ok(subscribe={"slots": [self.slot]})

    def fault(self, words, **options):
        self.sim.command("fault", self.slot, *words.split(), **options)

    def call(self, timeout_ms=None, **fields):
        timeout_ms = self.timeout_ms if timeout_ms is None else timeout_ms
        start = time.monotonic()
        reply = self.client.call(slot=self.slot, run_timeout_ms=timeout_ms, **fields)
        assert time.monotonic() - start < timeout_ms / 1000 + LATENESS, self.story
        return reply

    def echo(self, **fields):
        """Returns the reply, which holds the right answer or an error."""
        data = f"{next(_tags):08X}".ljust(2 * self.size, "A")
        apdu = f"80EE0000{self.size:02X}{data}00"
        reply = self.call(transmit=commands(apdu, follow=True), **fields)
        self.sent.append(Sent(tag_of(apdu), reply, self.story))
        assert answers(reply) == ([data + "9000"] if code(reply) == "OK" else []), self.story
        return reply

    def wait_state(self, state):
        """Only watches: neither GetSlot nor a subscription makes the daemon touch the reader."""
        while True:
            reply = self.call(LATENESS * 1000, get_slot={})
            if code(reply) == "OK" and reply.slot.state == state:
                return reply.slot
            try:
                assert self.client.receive()
            except TimeoutError:
                found = pb.CardState.Name(reply.slot.state), reply.slot.problem, code(reply)
                raise AssertionError(f"{self.story}: the slot stays at {found}") from None

    def wait_event(self, name, since):
        """`since` is an earlier length of `client.events`."""
        while name not in map(kind, self.client.events[since:]):
            assert self.client.receive()

    def assert_works(self):
        """The card becomes ready unasked and answers the first command. Returns the slot."""
        slot = self.wait_state(pb.CARD_READY)
        reply = self.echo(timeout_ms=LATENESS * 1000)
        assert code(reply) == "OK", f"{self.story}: afterwards, {reply.error}"
        return slot
