"""Tills that run client/examples/payment-loop, their customers, and a day's mishaps.

The pauses here are the pace of people and programs. No check depends on how long anything takes.
"""

import asyncio
import contextlib
import os
import random
import re
import signal
from collections import Counter
from time import monotonic

from ..process import BUILD, TIMEOUT, assert_no_sanitizer_report
from ..wire import commands
from .books import (
    DOUBT_SECONDS, EVICT, FAULT, IDLE, KILL, PRIORITY, PULL, UPGRADE,
    Books, Customer, Failure, Incident, Sale,
)
from .bystanders import ACCESS_RULES, ECHO, LOYALTY, PEER, SUPERVISOR, Bystander, Connection

IDLE_LIMIT_MS = 30
#: Each port's reader, and the slots at which a till works.
READERS = {
    "1-1": ("acr40t", ["1-1/0"]), "1-2": ("acr33u,no-abort,deaf-while-busy", ["1-2/0", "1-2/1"]),
    "1-3": ("acr38x", ["1-3/0"]), "1-4": ("acr30u", ["1-4/0"]),
    "1-5": ("octsim", ["1-5/0", "1-5/7"]),
}
SAM = "1-2/2"
#: The SAM thinks about GET CHALLENGE for longer than the half second that a cancelled command gets.
SAM_CARD, SLOW_COMMAND = "t0,busy=600,busy-ins=84", "0084000008"
DEBIT = "34"
#: A card's fault is no excuse for harm to the reader's other slots.
CARD_FAULTS = ["mute", "parity", "garbled", f"pull ins={DEBIT}", f"swap card=t0 ins={DEBIT}"]
READER_FAULTS = [
    "halt-in", "halt-out", "halt-interrupt", "error", "overcurrent", "suspend", "stale-sequence",
    "wrong-type", "truncated", "no-status-word", "bad-checksum",
]


def configuration(edition=0):
    return (f"[daemon]\nidle-limit = {IDLE_LIMIT_MS} ms\ncommand-timeout = 3 s\n"
            f"log-level = warning\nbridge-user = {os.geteuid()}\n"
            f"[reader *]\npcsc-name = Till {edition}\n[slot 1-1/0]\nalias = counter{edition}\n"
            f"{ACCESS_RULES}")


class Till:
    """One payment-loop, and the queue of customers in front of it."""

    def __init__(self, shop, slot):
        self.shop, self.sim, self.rng, self.slot = shop, shop.sim, shop.rng, slot
        self.process = shop.daemon.spawn(slot, program=BUILD / "client/examples/payment-loop",
                                         stderr=shop.complaints)
        only_t0 = READERS[slot.partition("/")[0]][0] == "octsim"
        self.cards = ["t0", "t0,wtx=1", *["t1", "dual", "t1,wtx=1"] * (not only_t0)]
        self.display, self.sale, self.customer = "", None, None
        self.smooth_since = monotonic()
        self.closed_serial = None
        self._unread = b""

    def read_output(self):
        output = os.read(self.process.stdout.fileno(), 65536)
        assert output, f"the till at {self.slot} has ended"
        *lines, self._unread = (self._unread + output).split(b"\n")
        for line in lines:
            self.display = line.decode()
            self.shop.diary.append(f"{monotonic():.6f} {self.slot} {self.display}")
            if match := re.fullmatch(r"([0-9A-F]{16}) (\w+) (\w+): (.*)", self.display):
                self.note(*match.groups())
        self.shop.announce()

    def note(self, receipt, step, subject, text):
        if not self.sale or self.sale.receipt != receipt:
            self.sale = Sale(receipt, self.slot)
            self.shop.books.sales.append(self.sale)
        if subject == "failed":
            self.sale.failures.append(
                Failure(step, *text.split(": ", 1), self.smooth_since, monotonic()))
            return
        self.sale.serial = int(subject)
        if text == "enter the PIN":
            self.shop.tasks.create_task(self.enter_pin())
            return
        self.sale.state, self.closed_serial = text, self.sale.serial
        if self.customer and self.customer.serial == self.sale.serial and not self.sale.failures:
            self.smooth_since = self.customer.arrived

    async def enter_pin(self):
        pace = self.rng.choices([0, 0.005, 3 * self.shop.idle_limit, 3], [500, 400, 100, 0.3])[0]
        await asyncio.sleep(self.rng.random() * pace)
        if self.customer and self.rng.random() < 0.01:
            self.customer.pulled = True
            self.shop.announce()
            await asyncio.sleep(self.rng.random() * 0.002)
        os.write(self.process.stdin.fileno(), b"1234\n")

    async def wait_for_service(self, customer):
        """A customer whom the till takes for the one before gives up."""
        def is_over():
            return customer.pulled or self.closed_serial == customer.serial

        while monotonic() < customer.arrived + TIMEOUT:
            with contextlib.suppress(TimeoutError):
                return await self.shop.until(is_over, 0.2)
            if self.display == "remove the card" and self.shop.books.may_go_unnoticed(customer):
                return
        raise AssertionError(f"the till shows '{self.display}' to {customer}")

    def holds(self, customer):
        return (self.sim.card(self.slot) or {}).get("serial") == customer.serial

    async def serve(self, serial):
        """Returns the serial number of the next card, if that is in the slot already."""
        customer = self.customer = Customer(serial, self.slot, self.smooth_since, monotonic())
        self.shop.books.customers.append(customer)
        await self.wait_for_service(customer)
        if not customer.pulled and self.rng.random() < 0.5:
            await asyncio.sleep(self.rng.random() * 0.02)

        with self.shop.incident(PULL, [self.slot] * (self.closed_serial != serial)):
            if not self.holds(customer):
                customer.pulled = True
            elif self.shop.is_open and self.rng.random() < 0.2:
                self.sim.swap(self.rng.choice(self.cards), at=self.slot)
            else:
                self.sim.remove(at=self.slot)
        self.customer, customer.left = None, monotonic()
        self.shop.diary.append(f"{customer.left:.6f} {self.slot} card {serial} leaves")
        customer.debits = [bytes.fromhex(each).decode()
                           for each in self.sim.find_card(serial)["debits"]]
        self.shop.announce()
        return (self.sim.card(self.slot) or {}).get("serial")

    async def run(self):
        serial = None
        while True:
            if not serial:
                await self.shop.until(lambda: self.display == "insert a card")
                if not self.shop.is_open:
                    return
                serial = self.sim.insert(self.rng.choice(self.cards), at=self.slot)
            serial = await self.serve(serial)


class Operator:
    """Brings the mishaps about, one at a time."""

    def __init__(self, shop, seed):
        self.shop, self.sim, self.daemon = shop, shop.sim, shop.daemon
        self.rng = random.Random(seed)

    async def let_customers_pass(self, count):
        goal = len(self.shop.books.customers) + count
        await self.shop.until(lambda: len(self.shop.books.customers) >= goal)

    async def reload(self):
        self.daemon.reload(configuration(self.rng.randrange(1000)))

    async def restart(self, cause, number):
        with self.shop.incident(cause, self.shop.slots):
            self.daemon.process.popen.send_signal(number)
            while self.daemon.process.popen.poll() is None:
                await asyncio.sleep(0.002)
            self.daemon.kill() if cause == KILL else self.daemon.stop()
            self.shop.diary.append(self.daemon.log)
            # This client gives up while the daemon is away, so no card may book its debit.
            async with Connection.open(self.shop, PEER) as client:
                for slot in self.shop.slots:
                    client.send(slot=slot, transmit=commands(f"80{DEBIT}000004{b'late'.hex()}"))
            await asyncio.sleep(self.rng.random() * 0.02)
            self.daemon.start()

    async def kill(self):
        await self.restart(KILL, signal.SIGKILL)

    async def upgrade(self):
        await self.restart(UPGRADE, signal.SIGTERM)

    async def suspend(self):
        with self.shop.incident(FAULT, self.shop.slots):
            for port in READERS:
                self.sim.suspend(at=port, keep_power=self.rng.random() < 0.3)

    async def replug(self):
        port = self.rng.choice(list(READERS))
        with self.shop.incident(FAULT, READERS[port][1]):
            self.sim.replug(at=port)

    async def fault(self):
        slot, fault = self.rng.choice(self.shop.slots), self.rng.choice(CARD_FAULTS + READER_FAULTS)
        port = slot.partition("/")[0]
        aim = [f"ins={DEBIT}"] * ("ins=" not in fault and self.rng.random() < 0.6)
        self.shop.diary.append(f"{monotonic():.6f} {slot} {fault} {aim}")
        cause = PULL if fault.startswith(("pull", "swap")) else FAULT
        with self.shop.incident(cause, [slot] if fault in CARD_FAULTS else READERS[port][1]):
            self.sim.command("fault", slot, *fault.split(), *aim, on="apdu",
                             when=self.rng.choice(["before", "after"]))
            await self.let_customers_pass(6)
            self.sim.clear(at=port)

    async def quit_in_a_slow_command(self):
        async with Connection.open(self.shop, LOYALTY) as client:
            client.send(slot=SAM, transmit=commands(SLOW_COMMAND))
            await asyncio.sleep(0.03)

    async def compete(self, cause, uid, **call):
        slot = self.rng.choice(self.shop.slots)
        with self.shop.incident(cause, [slot]):
            async with Connection.open(self.shop, uid) as client:
                for _ in range(5):
                    await client.call(slot=slot, **call)
                    await asyncio.sleep(0.005)

    async def queue_as_an_equal(self):
        await self.compete(IDLE, PEER, transmit=ECHO)

    async def queue_with_priority(self):
        await self.compete(PRIORITY, SUPERVISOR, transmit=ECHO)

    async def evict(self):
        await self.compete(EVICT, SUPERVISOR, evict={})

    async def run(self):
        mishaps = [
            self.kill, self.suspend, self.replug, self.quit_in_a_slow_command, self.evict,
            self.queue_as_an_equal, self.queue_with_priority, *[self.upgrade, self.reload] * 2,
            *[self.fault] * 8,
        ]
        for mishap in self.rng.sample(mishaps, len(mishaps)):
            await self.let_customers_pass(self.rng.randint(2, 12))
            await asyncio.sleep(self.rng.random() * 0.005)
            self.shop.diary.append(f"{monotonic():.6f} {mishap.__name__}")
            self.shop.mishaps[mishap.__name__] += 1
            await mishap()
        self.shop.is_open = False


class Shop:
    """The daemon must hold its socket, and have started with configuration()."""

    sam, idle_limit = SAM, IDLE_LIMIT_MS / 1000
    slots = [slot for _, slots in READERS.values() for slot in slots]

    def __init__(self, sim, daemon, seed, complaints):
        self.sim, self.daemon, self.complaints = sim, daemon, complaints
        self.rng = random.Random(seed)
        self.books, self.is_open, self.tasks = Books(), False, None
        #: What happened in the round, for the reader of a failure.
        self.diary = []
        #: The bystanders' requests, the answers that they got, and the mishaps.
        self.requests, self.answers, self.mishaps = 0, Counter(), Counter()
        self._waiters = []
        for port, (reader, _) in READERS.items():
            sim.plug(reader, *["", "", SAM_CARD] * SAM.startswith(port), at=port)
        self.operator = Operator(self, seed)
        self.tills = [Till(self, slot) for slot in self.slots]

    @contextlib.contextmanager
    def incident(self, cause, slots):
        incident = Incident(cause, slots, monotonic())
        if slots:
            self.books.incidents.append(incident)
        yield
        incident.end = monotonic()

    def announce(self):
        for condition, future in self._waiters:
            if not future.done() and condition():
                future.set_result(None)

    async def until(self, condition, timeout=TIMEOUT):
        """For a condition that changes with the tills' output or their customers."""
        waiter = condition, asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        try:
            self.announce()
            await asyncio.wait_for(waiter[1], timeout)
        finally:
            self._waiters.remove(waiter)

    async def _play(self):
        for till in self.tills:
            asyncio.get_running_loop().add_reader(till.process.stdout, till.read_output)
        async with asyncio.TaskGroup() as self.tasks:
            for task in [self.operator.run(), *Bystander(self, self.rng).programs(),
                         *(till.run() for till in self.tills)]:
                self.tasks.create_task(task)

    def play_round(self):
        """Each mishap happens at least once. At the end, all slots are empty."""
        since = min(till.smooth_since for till in self.tills) - DOUBT_SECONDS
        self.books = Books(incidents=[each for each in self.books.incidents if each.end >= since])
        self.diary, self.is_open = [], True
        try:
            asyncio.run(self._play())
        finally:
            self.complaints.seek(0)
            assert_no_sanitizer_report("payment-loop", self.complaints.read())
            self.complaints.truncate(0)
        return self.books
