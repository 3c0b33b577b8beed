"""slotctl selftest on faulty readers: each fault of slotsim gets its remedy, and replays."""

import json
import re
import subprocess

import pytest

from harness import TIMEOUT, wait_until
from harness.process import SLOTSIM

T0, T1, ACR30U = ("acr38x", "t0"), ("acr38x", "t1"), ("acr30u", "t1")

#: Faults that show at once: the fault, the reader and card, and the cause.
PROMPT = [
    ("halt-in", T0, "usb_fault"),
    ("halt-out", T0, "usb_fault"),
    ("halt-interrupt", T0, "usb_fault"),
    ("stale-sequence", T0, "stray_reply"),
    ("wrong-type", T0, "malformed_reply"),
    ("wrong-length", T0, "malformed_reply"),
    ("truncated", T0, "malformed_reply"),
    ("no-status-word", T0, "malformed_reply"),
    ("replace-data data=6A88", T0, "wrong_answer"),
    ("replace-data data=1234 forever", T0, "malformed_reply"),
    ("replace-data data=1234 forever", ("acr33u", "t1"), "wrong_answer"),
    ("foreign-refusal", T0, "stray_reply"),
    ("bad-checksum", ACR30U, "malformed_reply"),
    ("error", T0, "refusal"),
    ("unreadable", T0, "refusal"),
    ("unreadable", ACR30U, "lost_reply"),
    ("overcurrent", T0, "overcurrent"),
    ("overcurrent", ACR30U, "overcurrent"),
    ("unplug", T0, "unplugged"),
    ("pull", T0, "card_left"),
    ("swap", T0, "card_left"),
    ("mute on=apdu", T0, "mute_card"),
    ("mute on=apdu", T1, "mute_card"),
    ("mute on=power-on", T0, "mute_card"),
    ("parity on=apdu", T0, "noise"),
    ("parity on=apdu", T1, "noise"),
    ("bad-atr", T0, "bad_atr"),
    ("garbled on=apdu", T1, "noise"),
    ("garbled on=apdu when=before", T1, "noise"),
    ("garbled on=apdu", ACR30U, "noise"),
    ("wrong-sequence-bit on=apdu", T1, "noise"),
]
#: Faults that only a timeout shows.
SLOW = [
    ("hold", T0, "lost_reply"),
    ("no-reply", T0, "lost_reply"),
    ("no-reply", ACR30U, "lost_reply"),
    ("late-reply", T0, "lost_reply"),
    ("wedge-until-abort", T0, "lost_reply"),
    ("wedge-until-reset", T0, "lost_reply"),
    ("suspend", T0, "lost_reply"),
    ("wrong-sequence", T0, "stray_reply"),
    ("wrong-slot", T0, "stray_reply"),
    ("hang ms=100", T0, "lost_reply"),
    ("endless-time-extensions", T0, "endless_work"),
    ("endless-wtx on=apdu", T0, "endless_work"),
    ("delay ms=2100", T0, "slow"),
]
#: A replay has no clock.
BEYOND_REPLAY = {"delay"}
#: What healthy devices are known to do.
HARMLESS = ["time-extensions", "empty-packet", "padded", "delay ms=20"]
#: These keep the daemon from using the reader at all.
AT_ARRIVAL = [("open-fails", "udev rule"), ("claimed", "holds the reader")]


def start(sim, daemon, fault, setup, *options):
    port = sim.plug(*setup)
    daemon.slotctl("--slot", port + "/0", "wait")
    if fault:
        sim.command("fault", *fault.split(), at=port)
    return daemon.spawn("--json", "--slot", port + "/0", "selftest", *options)


def failure(process):
    output, errors = process.communicate(timeout=TIMEOUT)
    assert (process.returncode, errors) == (1, ""), output
    step = next(step for step in json.loads(output)["steps"] if step["result"] == "fail")
    assert step["remedy"]
    return step


def test_every_fault_has_a_case():
    text = subprocess.run([SLOTSIM, "--help"], capture_output=True, text=True).stdout
    known = set(re.search(r"FAULT is one of:(.*?)Options:", text, re.S)[1].split())
    cases = [case[0] for case in PROMPT + SLOW + AT_ARRIVAL] + HARMLESS
    assert known - {case.split()[0] for case in cases} == {"lost-notice"}, "see test_selftest_guide"


def run_and_replay(sim, daemon, folder, cases):
    """The cases run side by side, on a reader each, so that they share their timeouts."""
    runs = [
        start(sim, daemon, fault, setup, "--output", folder / str(index))
        for index, (fault, setup, _) in enumerate(cases)
    ]
    first = {case: failure(process) for case, process in zip(cases, runs)}
    assert {case: step["cause"] for case, step in first.items()} == {
        case: case[2] for case in cases
    }
    runs = {
        case: start(sim, daemon, None, [f"replay,file={folder / str(index)}"])
        for index, case in enumerate(cases) if case[0].split()[0] not in BEYOND_REPLAY
    }
    again = {case: failure(process) for case, process in runs.items()}
    for case, step in again.items():
        assert (step["step"], step["cause"]) == (first[case]["step"], case[2]), (case, step)


@pytest.mark.parametrize("case", PROMPT, ids=lambda case: f"{case[0]} {case[1]}")
def test_a_fault_gets_its_remedy_and_replays(sim, daemon, tmp_path, case):
    run_and_replay(sim, daemon, tmp_path, [case])


def test_faults_that_take_a_timeout(sim, daemon, tmp_path):
    run_and_replay(sim, daemon, tmp_path, SLOW)


@pytest.mark.parametrize("reader", ["acr40t", "acr38x", "acr33u", "acr30u"])
def test_a_healthy_report_replays_to_its_end(sim, daemon, tmp_path, reader):
    for setup in ([reader, "dual"], [f"replay,file={tmp_path}/report"]):
        process = start(sim, daemon, None, setup, "--output", tmp_path / "report")
        assert json.loads(process.communicate(timeout=TIMEOUT)[0])["passed"]
    replay = sim.reader("1-2")["replay"]
    assert replay["played"] == replay["total"] > 60


@pytest.mark.parametrize("card", [
    "t0,classes=B", "t1,max-rate=50000", "t0,pps=ignore", "t0,mute", "sle4442", "",
])
def test_a_card_with_habits_replays(sim, daemon, tmp_path, card):
    """The daemon had learnt of these habits before the report began."""
    results = []
    for setup in (["acr38x", card], [f"replay,file={tmp_path}/report"]):
        slot = sim.plug(*setup) + "/0"
        state = {"": "absent", "t0,mute": "mute"}.get(card, "ready")
        wait_until(lambda: [slot, state] in ([s["slot"], s["state"]] for s in daemon.json("list")))
        arguments = "--slot", slot, "selftest", "--output", tmp_path / "report"
        result = daemon.json(*arguments, status=None)
        results.append([(step["step"], step["result"], step["cause"]) for step in result["steps"]])
    assert results[0] == results[1]


@pytest.mark.parametrize("fault", HARMLESS)
def test_what_is_allowed_passes(sim, daemon, fault):
    output = start(sim, daemon, fault, T0).communicate(timeout=TIMEOUT)[0]
    assert json.loads(output)["passed"] and sim.counters()["faults"] == 1
    assert ("3 requests for more time" in output) == (fault == "time-extensions")


@pytest.mark.parametrize("fault, remedy", AT_ARRIVAL)
def test_a_reader_that_cannot_be_opened(sim, daemon, fault, remedy):
    sim.fault(fault, at="1-1", forever=True)
    sim.plug("acr40t", "t1")
    wait_until(lambda: daemon.json("list", "--unusable"))
    assert remedy in failure(daemon.spawn("--json", "selftest"))["remedy"]


def test_a_mute_card(sim, daemon):
    sim.plug("acr38x", "t0,mute")
    daemon.slotctl("wait", status=1)
    step = failure(daemon.spawn("--json", "selftest"))
    assert (step["step"], step["cause"]) == ("power", "mute_card")


def test_trouble_in_another_slot_is_not_blamed_on_this_one(sim, daemon, tmp_path):
    sim.plug("acr33u", "t0", "t0")
    for slot in ("1-1/0", "1-1/1"):
        daemon.slotctl("--slot", slot, "wait")
    sim.fault("hold", at="1-1/0")
    sim.fault("parity", at="1-1/1", on="apdu")
    test = daemon.spawn("--slot", "1-1/0", "selftest", "--output", tmp_path / "report")
    sim.wait("held")
    other = daemon.spawn("--slot", "1-1/1", "transmit", "8010000004")
    wait_until(lambda: daemon.json("status")["slots"][1]["holder"])
    sim.resume()
    assert (other.wait(TIMEOUT), test.wait(TIMEOUT)) == (1, 0)
    slots = re.findall(r"^[<>] (?:.. ){5}(..)", (tmp_path / "report").read_text(), re.M)
    assert set(slots) == {"00"}
