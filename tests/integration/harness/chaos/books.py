"""Checks the tills' books against the cards', and that each broken payment had a cause."""

import math
from collections import namedtuple
from dataclasses import dataclass, field

#: What may end a session: an accident, or a reason that the policy names.
FAULT, KILL, PULL, IDLE, PRIORITY, EVICT = "fault", "kill", "pull", "idle", "priority", "evict"
#: Two errors name their cause, and must not be given for another.
EXCUSES = {"turn_lost": {IDLE, PRIORITY, EVICT}, "no_card": {PULL}}
#: An upgrade ends no session, but while the daemon is away, nobody sees a card being changed.
UPGRADE = "upgrade"
#: For 2 s after a resume, the daemon takes a reported swap for the reader's own repetition.
DOUBT_SECONDS = 3


@dataclass
class Incident:
    cause: str
    #: The slots that it can harm.
    slots: list
    start: float
    end: float = math.inf


#: A call of a till that failed. `since` is when the last customer came whose payment ran smoothly.
Failure = namedtuple("Failure", "step code message since time")


@dataclass
class Sale:
    """What a till printed about one receipt."""
    receipt: str
    slot: str
    serial: int = 0
    state: str = "open"
    failures: list = field(default_factory=list)


@dataclass
class Customer:
    """One card, which is presented once."""
    serial: int
    slot: str
    since: float
    arrived: float
    left: float = math.inf
    #: The card went before the till had finished with it.
    pulled: bool = False
    #: The receipts that the card itself has booked.
    debits: list = field(default_factory=list)


@dataclass
class Books:
    sales: list = field(default_factory=list)
    customers: list = field(default_factory=list)
    incidents: list = field(default_factory=list)

    def causes(self, slot, start, end):
        return {each.cause for each in self.incidents
                if slot in each.slots and each.start <= end and start <= each.end}

    def may_go_unnoticed(self, customer):
        return (self.causes(customer.slot, customer.since, customer.left) & {FAULT, KILL, UPGRADE}
                or FAULT in self.causes(customer.slot, customer.arrived - DOUBT_SECONDS,
                                        customer.left))


def debited_once(books):
    for customer in books.customers:
        assert len(customer.debits) <= 1, customer


def right_customer(books):
    """A debit is on the card for which a till made its receipt out."""
    serials = {sale.receipt: sale.serial for sale in books.sales}
    for customer in books.customers:
        for receipt in customer.debits:
            assert serials.get(receipt) == customer.serial, (customer, serials.get(receipt))


def books_match(books):
    """A sale is paid exactly if its card has booked it. Only a pulled card's is unsettled."""
    customers = {customer.serial: customer for customer in books.customers}
    booked = {receipt for customer in books.customers for receipt in customer.debits}
    for sale in books.sales:
        if sale.state == "unsettled":
            assert customers[sale.serial].pulled, sale
        else:
            assert sale.state == ("paid" if sale.receipt in booked else "unpaid"), sale


def none_unserved(books):
    """Whoever leaves the card in pays, unless nobody could see the change of cards."""
    seen = {sale.serial for sale in books.sales}
    for customer in books.customers:
        if not customer.debits and not customer.pulled:
            assert customer.serial not in seen and books.may_go_unnoticed(customer), customer


def none_interrupted(books):
    """Each failure needs a cause, also if the till then started again and was paid."""
    for sale in books.sales:
        for failure in (each for each in sale.failures if each.step != "begin"):
            excuses = EXCUSES.get(failure.code, {FAULT, KILL, PULL})
            causes = books.causes(sale.slot, failure.since, failure.time)
            # An upgrade does not wait for a till that has lost its turn and has yet to hear of it.
            if UPGRADE in causes and failure.code in ("stale", "disconnected", "shutdown"):
                excuses = excuses | EXCUSES["turn_lost"]
            assert excuses & causes, (failure, sale)


CHECKS = [debited_once, right_customer, books_match, none_unserved, none_interrupted]
