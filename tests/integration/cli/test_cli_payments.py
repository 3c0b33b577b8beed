"""What slotctl offers for payments: TLV, raw commands, EMV's verdict, and safe endings."""

import json
import signal
from pathlib import Path

import pytest

from harness import TIMEOUT, wait_until
from harness.cli import lone_slotctl

INCREMENT = "8010000004"
SELECT = "00A4040007A000000003101000"
PAN = "4111111111111111"


def plug_ready(sim, daemon, card="t1", reader="acr40t"):
    sim.plug(reader, card)
    daemon.slotctl("wait")


def echo(data):
    return f"80EE0000{len(data) // 2:02X}{data}00"


def error_of(daemon, *arguments, **options):
    result = daemon.slotctl("--json", *arguments, status=1, **options)
    return json.loads(result.stderr)["error"]


def start_waiting(daemon, *arguments):
    """Returns once the daemon has the wait."""
    client = daemon.spawn("--json", "wait", *arguments)
    # A connection alone proves too little. slotctl sleeps only once it has sent its request.
    status = Path(f"/proc/{client.pid}/status")
    wait_until(lambda: "S (sleeping)" in status.read_text()
               and daemon.json("status")["connections"] == 2)
    return client


def test_tlv_is_a_tree_with_names_and_masks(sim, daemon):
    plug_ready(sim, daemon)
    record = echo(f"701D5A08{PAN}5F2003411B42A50B5004544553549F36020001")
    tree = [
        "| 70 Record Template",
        "|   5A Application Primary Account Number (PAN): ************1111",
        "|   5F20 Cardholder Name: 411B42",
        "|   A5 FCI Proprietary Template",
        '|     50 Application Label: "TEST"',
        "|     9F36 Application Transaction Counter (ATC): 0001",
        "< 90 00  success",
    ]
    assert daemon.slotctl("transmit", "--tlv", record).stdout.splitlines()[-7:] == tree
    assert daemon.slotctl("shell", "--tlv", input=record).stdout.splitlines()[-7:] == tree
    assert PAN in daemon.slotctl("transmit", "--tlv", "--unmasked", record).stdout

    (answer,) = daemon.json("transmit", "--tlv", record)
    assert PAN not in json.dumps(answer)
    assert answer["tlv"][0]["children"][2]["children"][0] == {
        "tag": "50", "name": "Application Label", "value": "54455354", "text": "TEST"}

    broken = echo(f"70205A08{PAN}")
    assert "< 70 20 5A 08 ** ** ** ** ** ** 11 11\n" in daemon.slotctl(
        "transmit", "--tlv", broken).stdout
    assert daemon.json("transmit", "--tlv", broken)[0]["tlv"] is None


def test_the_bank_cards_number_is_masked(sim, daemon):
    plug_ready(sim, daemon, "bank-t0")
    commands = ["transmit", "--follow", "--tlv", SELECT, "00B2010C00", "00B2011400"]
    plain = daemon.slotctl(*commands, "--unmasked").stdout
    number = plain.partition("(PAN): ")[2].split()[0]
    assert len(number) == 16 and "Track 2 Equivalent Data: " + number in plain
    assert number[:8] not in daemon.slotctl(*commands).stdout


def test_raw_commands(sim, daemon):
    plug_ready(sim, daemon, "desfire")
    assert "an APDU has 4" in daemon.slotctl("transmit", "60", status=2).stderr
    assert "one command or several" in daemon.slotctl(
        "transmit", "--raw", "60", "AF", status=2).stderr
    assert daemon.slotctl("script", "--raw", "-", input="60\n5A010000").stdout == (
        "> 60\n< AF 04 01 01 01 00 18 05\n> 5A 01 00 00\n< 00\n")
    answers = daemon.json("transmit", "--raw", "5A010000", "BD 01 00 00 00 02 00 00")
    assert [(each["data"], each["sw"]) for each in answers] == [("00", None), ("00", "0001")]
    assert error_of(daemon, "transmit", "--raw", "--expect", "XXXX", "5A010000")["code"] == (
        "unexpected_status")


def test_a_raw_session_loads_as_a_card(sim, daemon, tmp_path):
    plug_ready(sim, daemon, "desfire")
    lines = "reset\n60\nAF\n5A010000\n8010000004\n"
    recorded = daemon.slotctl("shell", "--raw", input=lines).stdout
    (tmp_path / "card").write_text(recorded)
    sim.remove()
    daemon.slotctl("wait", "--removal")
    sim.insert(f"file,path={tmp_path / 'card'}")
    daemon.slotctl("wait")
    assert daemon.slotctl("script", "--raw", "-", input=lines).stdout == recorded


@pytest.mark.parametrize("atr, cold, warm, words", [
    ("3B600000", True, True, "EMV: meets the contact rules\n"),
    ("3B00", False, True, "only after a warm reset: TB1"),
    ("3BE000008131FE7FD1", False, False, "EMV: breaks the contact rules: TB3"),
])
def test_atr_gives_emvs_verdict(atr, cold, warm, words):
    assert words in lone_slotctl("atr", atr).stdout
    emv = json.loads(lone_slotctl("--json", "atr", atr).stdout)["emv"]
    assert (emv["cold"], emv["warm"], emv["problem"] is None) == (cold, warm, cold)


def test_repeatable_speaks_of_the_whole_command(sim, daemon):
    def verdict(*arguments, **options):
        error = error_of(daemon, *arguments, **options)
        return error["outcome"], error["repeatable"]

    assert json.loads(lone_slotctl("--json", "list", status=1).stderr)["error"]["repeatable"]
    assert json.loads(lone_slotctl("--json", "transmit", status=2).stderr)["error"]["repeatable"]
    assert verdict("transmit", INCREMENT, INCREMENT) == ("not_sent", True)

    plug_ready(sim, daemon, "t1", "acr33u")
    # This APDU is too long for the reader, which only the daemon knows.
    refused = "80EE0000000400" + "00" * 1024
    assert verdict("transmit", refused, INCREMENT) == ("not_sent", True)
    assert verdict("transmit", INCREMENT, refused) == ("not_sent", False)
    assert "before it have run" in daemon.slotctl("transmit", INCREMENT, refused, status=1).stderr
    assert verdict("transmit", "--expect", "6A82", INCREMENT) == ("known", False)
    with open("/dev/full", "w") as full:
        assert verdict("transmit", INCREMENT, capture_output=False, stdout=full, stderr=-1) == (
            "known", False)
    sim.fault("pull")
    assert verdict("transmit", INCREMENT) == ("unknown", False)


def test_evict(sim, daemon, connect):
    plug_ready(sim, daemon)
    assert daemon.slotctl("evict").stdout == "1-1/0: nobody holds it\n"
    holder = connect("stuck")
    holder.begin()
    assert daemon.slotctl("evict").stdout.startswith("1-1/0: ended the turn of stuck (pid ")
    holder.ok(attach={"exclusive": True})
    eviction = daemon.json("evict", "--slot", "1-1/0")
    assert (eviction["holder"], eviction["exclusive"]["program"]) == (None, "stuck")
    daemon.slotctl("transmit", INCREMENT)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_wait_ends_by_the_signal(daemon, number):
    client = start_waiting(daemon)
    client.send_signal(number)
    assert client.wait(TIMEOUT) == -number


def test_wait_outlives_a_restart_and_takes_it_for_no_removal(sim, daemon):
    sim.plug("acr40t")
    client = start_waiting(daemon)
    daemon.stop()
    sim.insert("t1")
    daemon.start()
    assert json.loads(client.communicate(timeout=TIMEOUT)[0])["state"] == "ready"

    client = start_waiting(daemon, "--removal")
    daemon.kill()
    daemon.start()
    wait_until(lambda: daemon.json("status")["connections"] == 2)
    daemon.slotctl("transmit", INCREMENT)
    assert client.poll() is None
    sim.remove()
    assert client.communicate(timeout=TIMEOUT) == ('{"removed": true}\n', "")
