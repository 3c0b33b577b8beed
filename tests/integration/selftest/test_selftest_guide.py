"""slotctl selftest on a terminal, where it guides a person."""

import os
import pty
import re
import select
import signal

import pytest

from harness import TIMEOUT, wait_until


class Person:
    def __init__(self, daemon, cleanup, *options):
        self.screen, device = pty.openpty()
        cleanup.callback(os.close, self.screen)
        self.process = daemon.spawn("selftest", *options, stdin=device, stderr=device)
        os.close(device)
        self.unread = ""

    def reads(self, prompt):
        while prompt not in self.unread:
            assert select.select([self.screen], [], [], TIMEOUT)[0], self.unread
            self.unread += os.read(self.screen, 4096).decode()
        self.unread = self.unread.partition(prompt)[2]

    def types(self, text):
        os.write(self.screen, text.encode() + b"\n")

    def results(self, status=0):
        self.output = self.process.communicate(timeout=TIMEOUT)[0]
        assert self.process.returncode == status, self.output
        lines = re.findall(r"^(pass|fail|skipped) +(\w+)", self.output, re.M)
        return {step: result for result, step in lines}


@pytest.fixture
def start(sim, daemon, cleanup):
    def start_test(reader, card, *options):
        sim.plug(reader, card)
        if card:
            daemon.slotctl("wait")
        wait_until(lambda: daemon.json("list"))
        return Person(daemon, cleanup, *options)
    return start_test


def press(sim, escapes):
    """Holds the button until the daemon has polled it."""
    sim.press()
    sim.wait(f"escapes={sim.counters()['escapes'] + escapes}")
    sim.release()


def test_the_acr40t_with_its_button(sim, daemon, start):
    person = start("acr40t", "t1")
    person.reads("Press the reader's button")
    press(sim, 2)
    person.reads("Press the button once more")
    press(sim, 0)
    person.reads("Take the card out")
    serial = sim.remove()
    person.reads("Insert a card")
    sim.insert(serial)
    results = person.results()
    assert [results[step] for step in ("button", "removal", "insertion", "retries")] == ["pass"] * 4
    assert re.search(r"^confirmed +in mode 1", person.output, re.M)
    assert re.search(r"^confirmed +its slot has a switch", person.output, re.M)
    assert daemon.json("reader", "button")["mode"] == "events"


def test_ctrl_c_restores_the_button(sim, daemon, cleanup):
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")
    daemon.slotctl("reader", "button", "off")
    person = Person(daemon, cleanup)
    person.reads("Press the reader's button")
    assert sim.reader()["button_mode"] == 0
    person.process.send_signal(signal.SIGINT)
    person.results(-signal.SIGINT)
    assert sim.reader()["button_mode"] == 2


def test_an_empty_acr33u_with_its_leds_and_buzzer(sim, start):
    person = start("acr33u", "")
    person.reads("Insert a card")
    sim.insert("t0")
    person.reads("LEDs lit?")
    assert sim.reader()["leds"] == 7
    person.types("y")
    person.reads("beep?")
    person.types("n")
    results = person.results(1)
    assert [results[step] for step in ("insertion", "t0", "leds", "buzzer")] == [
        "pass", "pass", "pass", "fail",
    ]
    assert re.search(r"^contradicted +an escape's length", person.output, re.M)
    assert (sim.reader()["leds"], sim.counters()["beeps"]) == (0, 1)


def test_a_lost_notice(sim, start):
    person = start("acr38x", "t0")
    person.reads("Take the card out")
    sim.fault("lost-notice")
    sim.remove()
    person.types("")
    assert person.results(1)["removal"] == "fail" and "loses its notices" in person.output


def test_a_person_may_skip(start):
    person = start("acr38x", "t0")
    person.reads("Take the card out")
    person.types("s")
    assert person.results()["removal"] == "skipped"


def test_unattended_asks_nothing(start):
    assert start("acr40t", "t0", "--unattended").results()["button"] == "skipped"
