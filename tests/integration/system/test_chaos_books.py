"""The chaos test's books: tills take payments among bystanders and mishaps."""

import os
from collections import Counter
from dataclasses import replace

import pytest

from harness import Daemon
from harness.chaos import books
from harness.chaos.books import Failure, Incident
from harness.chaos.shop import Shop, configuration

OPERATIONS = int(os.environ.get("SLOTD_CHAOS_OPERATIONS", 1))
SEED = int(os.environ.get("SLOTD_CHAOS_SEED", 1))
#: At the least: two waits, Begin, three commands and End.
REQUESTS_OF_A_SALE = 7


def count(kept):
    totals = Counter(customers=len(kept.customers))
    totals.update(f"sales {sale.state}" for sale in kept.sales)
    for sale in kept.sales:
        steps = [failure.step for failure in sale.failures]
        totals.update(f"sessions ended by {each.code}" for each in sale.failures
                      if each.step != "begin")
        totals["debits in question"] += "debit" in steps
    for customer in kept.customers:
        totals["pulled"] += customer.pulled
        totals["unnoticed"] += not customer.pulled and not customer.debits
        totals["customers without an excuse at hand"] += not (
            kept.causes(customer.slot, customer.since, customer.left) - {books.UPGRADE})
    return totals


def forgeries(kept):
    """For each check, the books as they would look if that promise had been broken."""
    sale = next(each for each in kept.sales if each.state == "paid" and not each.failures)
    customer = next(each for each in kept.customers if each.serial == sale.serial)
    customer = replace(customer, pulled=False)

    def forged(sale=sale, customer=customer, cause=None, slot=sale.slot, end=1):
        incidents = [Incident(cause, [slot], 0, end)] if cause else []
        return books.Books([sale] if sale else [], [customer], incidents)

    def ended(code):
        return replace(sale, failures=[Failure("verify", code, "", 0.5, 2)])

    for check in books.CHECKS:
        check(forged())
        check(forged(ended("card_reset"), cause=books.FAULT))
    unpaid = replace(customer, debits=[])
    return [
        (books.debited_once, forged(customer=replace(customer, debits=[sale.receipt] * 2))),
        (books.debited_once, forged(customer=replace(customer, debits=[sale.receipt, "other"]))),
        (books.right_customer, forged(replace(sale, serial=sale.serial + 1))),
        (books.right_customer, forged(None)),
        (books.books_match, forged(customer=unpaid)),
        (books.books_match, forged(replace(sale, state="unpaid"))),
        (books.books_match, forged(replace(sale, state="unsettled"))),
        (books.none_unserved, forged(None, unpaid)),
        (books.none_unserved, forged(customer=unpaid, cause=books.KILL, end=customer.left)),
        (books.none_interrupted, forged(ended("card_reset"))),
        (books.none_interrupted, forged(ended("shutdown"), cause=books.UPGRADE)),
        (books.none_interrupted, forged(ended("card_reset"), cause=books.FAULT, slot="9-9/0")),
        (books.none_interrupted, forged(ended("card_reset"), cause=books.FAULT, end=0.1)),
        (books.none_interrupted, forged(ended("card_reset"), cause=books.PRIORITY)),
        (books.none_interrupted, forged(ended("no_card"), cause=books.FAULT)),
        (books.none_interrupted, forged(ended("turn_lost"), cause=books.FAULT)),
    ]


def test_the_books(start_simulator, cleanup):
    sim = start_simulator(record=False)
    daemon = Daemon(sim, configuration())
    cleanup.callback(daemon.close)
    daemon.hold_socket()
    complaints = cleanup.enter_context(open(sim.folder / "tills.log", "a+"))
    shop = Shop(sim, daemon.start(), SEED, complaints)
    print(f"\nSeed {SEED}.")

    totals = Counter()
    while shop.requests + REQUESTS_OF_A_SALE * totals["sales paid"] < OPERATIONS:
        try:
            kept = shop.play_round()
            for check in books.CHECKS:
                check(kept)
        except BaseException:
            print("The round so far:", *shop.diary, sep="\n")
            raise
        totals += count(kept)
        if shop.mishaps["kill"] % 25 == 0:
            print(f"So far {totals['sales paid']} sales are paid", flush=True)

    print(f"{shop.requests} requests of bystanders")
    for counter in totals, shop.mishaps, shop.answers:
        print(", ".join(f"{name} {number}" for name, number in counter.most_common()))
    assert totals["sales paid"] and totals["customers without an excuse at hand"]
    assert all(shop.answers[name] for name in ("OK", "BUSY", "DENIED"))

    forged = forgeries(kept)
    assert {check for check, _ in forged} == set(books.CHECKS)
    for check, forgery in forged:
        with pytest.raises(AssertionError):
            check(forgery)
