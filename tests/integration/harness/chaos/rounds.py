"""Clients that compete, cancel and die, on readers that suffer faults, swaps and replugs.

The seed fixes what each client chooses. How the clients interleave is up to the scheduler.
"""

import contextlib
import itertools
import json
import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ..process import wait_until
from ..simulator import SimulatorError
from ..wire import Client, code, commands, kind, pb

CLIENTS = 16
CONFIG = "[daemon]\ncommand-timeout = 150 ms\nidle-limit = 100 ms\nlog-level = error\n"
MODELS = {
    "1-1": ["acr38x", "acr40t"], "1-2": ["acr33u"], "1-3": ["acr30u", "generic"],
    "1-4": ["octsim"],
}
#: The cards that stay in a reader's further slots: a SAM, and two that work beside the first.
RESIDENTS = {"1-2": ["", "t0"], "1-4": ["t0", "t0,wtx=1"]}
SLOTS = ["1-1/0", "1-2/0", "1-2/2", "1-3/0", "1-4/0", "1-4/1", "1-4/2"]
FAULTS = [
    "delay ms=5", "no-reply", "late-reply", "time-extensions", "endless-time-extensions",
    "wedge-until-abort", "wedge-until-reset", "halt-in", "halt-out", "halt-interrupt",
    "stale-sequence", "wrong-sequence", "wrong-slot", "wrong-type", "wrong-length", "truncated",
    "empty-packet", "no-status-word", "bad-checksum", "error", "overcurrent", "suspend", "unplug",
    "mute", "parity", "garbled", "wrong-sequence-bit", "pull", "swap", "swap",
]
#: The chance of a mishap before each turn.
MISHAP_CHANCE = 0.04
#: The daemon resets a silent reader after 5 s. It gives one that says it is busy a whole minute,
#: so the test replugs that.
STUCK_SECONDS = 10


def choose_card(port, rng):
    """The eight-slot reader runs only T=0."""
    others = [] if MODELS[port] == ["octsim"] else ["t1", "dual", "t1,wtx=1"]
    return rng.choice(["t0", "t0,mute-resets=1", *others])


@dataclass(eq=False)
class Turn:
    #: Its client died while it held the slot.
    abandoned: bool = False


@dataclass
class Asked:
    turn: Turn
    slot: str
    card_id: int
    #: The data that each of its APDUs has the card echo, in hex. No two are alike.
    echoes: list
    replies: list = field(default_factory=list)
    #: Its client died before the reply.
    orphaned: bool = False


@dataclass
class Round:
    """All that clients and simulator saw between two moments of calm."""
    asked: list
    events: list
    #: The slots' states for a new subscriber at the end, by name.
    closing: dict
    record: list


class Watcher:
    """A subscriber that reads now and then, and sometimes dies and resumes."""

    def __init__(self, path):
        self.path = path
        self.client = Client(path, "watcher")
        self.opening_seq = self.client.ok(subscribe={}).subscribed.seq
        self.events = self.client.events

    @property
    def seq(self):
        return self.events[-1].seq if self.events else self.opening_seq

    def restart(self):
        self.client.close()
        self.client = Client(self.path, "watcher")
        self.client.events = self.events
        self.client.ok(subscribe={"resume": True, "since": self.seq})

    def read_until(self, seq):
        while self.seq < seq:
            assert self.client.receive()


class Gremlin:
    """Injects faults, swaps cards and replugs readers."""

    def __init__(self, sim):
        self.sim = sim
        self.lock = threading.Lock()

    def mend(self, port, rng):
        """Plugs in what is missing. A fault may undo that at any moment."""
        with self.lock, contextlib.suppress(SimulatorError):
            readers = {each["port"]: each for each in self.sim.command("status")["readers"]}
            if port not in readers:
                cards = [choose_card(port, rng), *RESIDENTS.get(port, [])]
                self.sim.plug(rng.choice(MODELS[port]), *cards, at=port)
            elif not readers[port]["slots"][0]["card"]:
                self.sim.insert(choose_card(port, rng), at=port)

    def set_fault(self, port, rng):
        fault = rng.choice(FAULTS).split()
        if fault == ["swap"]:
            fault.append(f"card={choose_card(port, rng).partition(',')[0]}")
        # A SAM socket reports no change, and nobody swaps a SAM in a running terminal.
        place = f"{port}/0" if fault[0] in ("pull", "swap") else port
        self.sim.command(
            "fault", place, *fault, on=rng.choice(["apdu", "transfer", "any", "power-on"]),
            when=rng.choice(["before", "after"]), skip=rng.randrange(3),
            times=rng.choice([1, 1, 1, 2, 4]),
        )

    def strike(self, rng):
        port = rng.choice(list(MODELS))
        mishaps = {
            lambda: self.set_fault(port, rng): 14,
            lambda: self.sim.swap(choose_card(port, rng), at=port): 3,
            lambda: self.sim.remove(at=port): 1,
            lambda: self.sim.replug(at=port, overlap=rng.choice([None, 20])): 1,
            lambda: self.sim.unplug(at=port): 0.5,
            lambda: self.sim.suspend(at=port, keep_power=rng.random() < 0.5): 1,
        }
        with self.lock, contextlib.suppress(SimulatorError):
            rng.choices(list(mishaps), mishaps.values())[0]()


class Program:
    """One client, which starts again after each death."""

    def __init__(self, chaos, seed):
        self.chaos = chaos
        self.rng = random.Random(seed)
        self.asked = []
        self.last_card = {}
        self.connect()

    def connect(self):
        self.client = Client(self.chaos.path, "chaos")
        self.by_id = {}

    def chance(self, probability):
        return self.rng.random() < probability

    def send(self, turn, slot, echoes=(), **fields):
        number = self.client.send(slot=slot, **fields)
        self.by_id[number] = Asked(turn, slot, fields.get("card_id", 0), list(echoes))
        self.asked.append(self.by_id[number])
        return number

    def wait(self, number):
        """Files every reply that comes meanwhile, even a second reply to one request."""
        while not self.by_id[number].replies:
            assert self.client.receive(), f"the daemon hung up: {self.client.replies}"
            for each in list(self.client.replies):
                self.by_id[each].replies.append(self.client.replies.pop(each))
        return self.by_id[number].replies[0]

    def wait_all(self, numbers):
        for number in numbers:
            reply, slot = self.wait(number), self.by_id[number].slot
            self.last_card[slot] = reply.card.card_id
            if code(reply) in ("NO_CARD", "NO_READER") and slot:
                self.chaos.gremlin.mend(slot.partition("/")[0], self.rng)
                self.wait(self.send(Turn(), slot, wait_card={}, wait_timeout_ms=20))

    def send_echoes(self, turn, slot, **fields):
        sizes = [self.rng.choice([4, 4, 4, 4, 40, 250]) for _ in range(self.rng.randint(1, 2))]
        echoes = [f"{next(self.chaos.tags):08X}".ljust(2 * size, "5") for size in sizes]
        apdus = [f"80EE0000{size:02X}{echo}00" for size, echo in zip(sizes, echoes)]
        return self.send(turn, slot, echoes, transmit=commands(*apdus, follow=True),
                         run_timeout_ms=self.rng.choice([0, 0, 50]), **fields)

    def terms(self, slot):
        return {
            "card_id": self.last_card.get(slot, 0) if self.chance(0.5) else 0,
            "wait_timeout_ms": self.rng.choice([10, 50, 1000]),
            "no_wait": self.chance(0.05),
        }

    def die(self):
        if self.chance(0.3):
            self.client.socket.sendall(self.client.pack(list={})[1][:self.rng.randint(1, 7)])
        self.client.close()
        for asked in self.by_id.values():
            asked.orphaned = not asked.replies
        self.connect()

    def finish(self, numbers):
        if self.chance(0.02):
            self.die()
            return
        if self.chance(0.05):
            numbers.append(self.send(Turn(), "", cancel={"id": self.rng.choice(numbers)}))
        self.wait_all(numbers)

    def send_alone(self):
        slots = self.rng.choices(SLOTS, k=self.rng.randint(1, 3))
        self.finish([self.send_echoes(Turn(), slot, **self.terms(slot)) for slot in slots])

    def reset(self):
        slot = self.rng.choice(SLOTS)
        reset = {"disposition": self.rng.choice(pb.Disposition.values())}
        self.finish([self.send(Turn(), slot, reset=reset, **self.terms(slot))])

    def transact(self):
        turn, slots = Turn(), self.rng.sample(SLOTS, self.rng.choice([1, 1, 1, 2]))
        begin = self.send(turn, slots[0], begin={"more_slots": slots[1:]}, **self.terms(slots[0]))
        numbers, stepwise = [begin], self.chance(0.6)
        for _ in range(self.rng.randint(1, 3)):
            if stepwise and code(self.wait(numbers[-1])) != "OK" and self.chance(0.8):
                break
            numbers.append(self.send_echoes(turn, self.rng.choice(slots), transaction=begin))
        if self.chance(0.03):
            self.wait(self.rng.choice(numbers))
            turn.abandoned = True
            self.die()
            return
        end = {"disposition": self.rng.choice(pb.Disposition.values()) if self.chance(0.03) else 0}
        self.finish([*numbers, self.send(turn, "", end=end, transaction=begin)])

    def run(self, operations):
        try:
            while len(self.asked) < operations:
                if self.chance(MISHAP_CHANCE):
                    self.chaos.disturb(self.rng)
                act, = self.rng.choices([self.send_alone, self.transact, self.reset], [50, 49, 1])
                act()
            # A second reply to anything would come before this one.
            self.wait(self.send(Turn(), "", cancel={"id": 0}))
        finally:
            self.client.close()
        return self.asked


class Chaos:
    def __init__(self, sim, daemon, seed):
        self.sim = sim
        self.path = daemon.socket_path
        self.rng = random.Random(seed)
        self.gremlin = Gremlin(sim)
        self.tags = itertools.count(1)
        self.watcher = None
        self.record_read = 0
        self.calm_down()

    def disturb(self, rng):
        self.gremlin.strike(rng)
        restart = rng.random() < 0.2
        with self.gremlin.lock:
            if restart:
                self.watcher.restart()
            self.watcher.client.sync()

    def calm_down(self):
        """Ends the faults. Then every slot must work again, and hold the simulator's card."""
        def works(slot):
            reply = replies[slot] = client.call(slot=slot, transmit=commands("80CA000004"))
            data = [each.data for each in reply.responses.responses]
            return data == [self.sim.card(slot)["serial"].to_bytes(4, "big")]

        replies = {}
        self.sim.clear()
        for port in MODELS:
            self.gremlin.mend(port, self.rng)
            try:
                self.sim.wait("idle", at=port, timeout=STUCK_SECONDS)
            except SimulatorError:
                self.sim.replug(at=port)
        with contextlib.closing(Client(self.path)) as client:
            for slot in SLOTS:
                try:
                    wait_until(lambda: works(slot))
                except AssertionError:
                    history = [each for each in self.take_record() if each["where"][:3] == slot[:3]]
                    print(f"{slot} stays at {replies.get(slot)}, after", *history[-30:], sep="\n")
                    raise

    def take_record(self):
        """Returns what is new, and gives its disk space back, as a long run writes gigabytes."""
        self.sim.command("record", "on")
        with open(self.sim.record_path, "rb") as file:
            file.seek(self.record_read)
            lines = file.read().split(b"\n")[:-1]
        self.record_read += sum(len(line) + 1 for line in lines)
        subprocess.run(["fallocate", "-p", "-l", str(self.record_read), self.sim.record_path],
                       capture_output=True)
        traffic = (b'{"type":"command"', b'{"type":"reply"')
        return [json.loads(line) for line in lines if not line.startswith(traffic)]

    def play_round(self, operations):
        self.watcher = Watcher(self.path)
        programs = [Program(self, self.rng.random()) for _ in range(CLIENTS)]
        with ThreadPoolExecutor(CLIENTS) as pool:
            asked = list(pool.map(lambda each: each.run(operations / CLIENTS), programs))
        self.calm_down()

        newcomer = Watcher(self.path)
        self.watcher.read_until(newcomer.opening_seq)
        for each in self.watcher, newcomer:
            each.client.close()
        return Round(
            asked=list(itertools.chain(*asked)),
            events=[each for each in self.watcher.events if each.seq <= newcomer.opening_seq],
            closing={each.slot.name: each.slot for each in newcomer.events
                     if kind(each) == "SLOT_STATE"},
            record=self.take_record(),
        )
