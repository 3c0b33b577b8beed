"""What a newcomer meets first: the till, with-card.sh and the page "Getting started"."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, TIMEOUT
from harness.process import SLOTCTL, SLOTD, SLOTSIM, assert_no_sanitizer_report

ROOT = Path(__file__).parents[3]
PATH = ":".join([*(str(each.parent) for each in (SLOTD, SLOTCTL, SLOTSIM)), os.environ["PATH"]])


def pay(daemon, pin="1234"):
    till = daemon.spawn("1250", program=BUILD / "client/examples/till")
    output, errors = till.communicate(pin + "\n", timeout=TIMEOUT)
    assert errors == ""
    return till.returncode, output


@pytest.mark.parametrize("card", ["bank-t0", "bank-t1,aid=F001020304,pin=98765"])
def test_the_till_takes_a_payment(sim, daemon, card):
    sim.plug("acr38x", card)
    status, output = pay(daemon, "98765" if "pin" in card else "1234")
    assert status == 0
    assert re.search(r"Transaction 0001\nCryptogram [0-9A-F]{16}\nApproved\n$", output)
    assert sim.card()["cryptograms"] == [
        {"type": "TC", "atc": 1, "amount": "000000001250", "verified": True}
    ]
    assert not sim.card()["verified"]


@pytest.mark.parametrize("options, last_line", [
    ("pin=9999", "VERIFY failed: the card said 63C2"), ("decision=online", "Ask the bank"),
    ("decision=decline", "Declined"), ("blocked", "SELECT failed: the card said 6283"),
])
def test_the_till_is_refused(sim, daemon, options, last_line):
    sim.plug("acr40t", "bank-t1," + options)
    status, output = pay(daemon)
    assert (status, output.splitlines()[-1]) == (1, last_line)


def test_the_till_does_not_repeat_a_torn_payment(sim, daemon):
    sim.plug("acr40t", "bank-t0")
    sim.fault("pull", ins="AE")
    status, output = pay(daemon)
    assert status == 1 and "The card may have run GENERATE AC" in output
    assert len(sim.find_card(1)["cryptograms"]) == 1


@pytest.mark.parametrize("card, status, message", [("t1", 7, "slotd: "), ("t9", 1, "no such card")])
def test_with_card_fails_with_its_program_and_cleans_up(card, status, message):
    result = subprocess.run(
        [ROOT / "client/examples/with-card.sh", card, "sh", "-c", "echo $SLOTD_SOCKET; exit 7"],
        env={**os.environ, "PATH": PATH}, capture_output=True, text=True, timeout=TIMEOUT,
    )
    assert result.returncode == status and message in result.stderr
    assert not any(Path(line).parent.exists() for line in result.stdout.split())


def test_getting_started(tmp_path):
    """Types each `sh` block, saves each file, and expects each `text` block as the output."""
    page = (ROOT / "docs/getting-started.md").read_text()
    blocks = re.findall(r"(?:as\s`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```$", page, re.M | re.S)
    assert blocks.pop(0) == ("", "sh", "./run demo\n"), "the demo has a test of its own"
    script, expected = "set -e\n", ""
    if "libasan" in subprocess.run(["ldd", SLOTCTL], capture_output=True, text=True).stdout:
        script += 'cc() { command cc -fsanitize=address,undefined "$@"; }\n'
    for name, language, text in blocks:
        if name:
            script += f"cat >{name} <<'END'\n{text}END\n"
        elif language == "sh":
            script += text
        else:
            expected += text

    clone = tmp_path / "slotd"
    (clone / "build").mkdir(parents=True)
    (clone / "build/plain").symlink_to(BUILD)
    (clone / "client").symlink_to(ROOT / "client")
    result = subprocess.run(
        ["bash", "-c", script], cwd=clone, capture_output=True, text=True, timeout=TIMEOUT,
    )
    assert_no_sanitizer_report("the page", result.stderr)
    assert (result.stdout, result.stderr, result.returncode) == (expected, "", 0)
    assert expected.count("ok: ") == 5


def test_the_transcript_in_the_manual(sim, slotctl, tmp_path):
    page = (ROOT / "docs/simulated-cards.md").read_text()
    (tmp_path / "card").write_text(re.search(r"```\n(slotsim-transcript.*?)```", page, re.S)[1])
    sim.plug("acr40t", f"file,path={tmp_path}/card")
    slotctl("wait")
    output = slotctl("transmit", "805C000204", "805C000204", "002000010431323334", "00200001")
    assert re.findall(r"^< ((?:\w\w ?)+?)(?:$|  )", output.stdout, re.M) == [
        "00 00 03 E8", "90 00", "00 00 01 F4", "90 00", "90 00", "63 C2",
    ]
