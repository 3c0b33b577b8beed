"""slotctl selftest on healthy readers: what it covers, what it leaves alone, and its report."""

import json
import re
import signal
import subprocess

import pytest

from harness import TIMEOUT, wait_until
from harness.bare_host import descriptor
from harness.cli import lone_slotctl
from harness.process import SLOTCTL

CARD_STEPS = {"power", "resets", "atr", "rate", "t0", "t1"}


def outcomes(result, wanted):
    return {step["step"] for step in result["steps"] if step["result"] == wanted}


def confirmed(result):
    return [each["claim"] for each in result["inferences"] if each["result"] == "confirmed"]


def failure(result):
    [step] = [step for step in result["steps"] if step["result"] == "fail"]
    assert not result["passed"]
    return step


@pytest.mark.parametrize("reader, cards, skipped, claims", [
    ("acr40t", ["dual"], set(), []),
    ("acr40t,no-button", ["dual"], set(), ["without a button"]),
    ("acr38x", ["dual"], set(), ["class FF"]),
    ("acr33u", ["", "dual", "t0"], set(), ["SAM sockets"]),
    ("acr30u", ["dual"], {"descriptor", "rate"},
     ["USB ID", "framing", "power", "T=0", "T=1", "128"]),
    ("acr38x", ["t0,classes=B"], {"t1"}, []),
    ("acr38x,id=072f:2200,late-sequence", ["t1"], {"vendor", "t0"}, []),
    ("generic," + descriptor(0x10030, max_message=64), ["t0"], {"vendor", "t1"}, []),
    ("generic", ["t1"], {"vendor", "t0"}, []),
    ("acr38x", ["sle4442"], {"rate", "t0", "t1"}, []),
])
def test_a_healthy_reader_passes(sim, daemon, reader, cards, skipped, claims):
    sim.plug(reader, *cards)
    before = daemon.json("wait")
    wait_until(lambda: sum(slot["state"] == "ready" for slot in daemon.json("list")) >= len(
        [card for card in cards if card]))
    result = daemon.json("selftest")
    automatic = CARD_STEPS | {"daemon", "reader", "descriptor", "vendor", "retries"}
    assert result["passed"] and outcomes(result, "pass") == automatic - skipped
    assert len(confirmed(result)) == len(claims)
    assert all(part in claim for part, claim in zip(claims, confirmed(result)))
    after = daemon.json("wait")
    assert [after[key] for key in ("card_id", "protocol", "bit_rate")] == [
        before[key] for key in ("card_id", "protocol", "bit_rate")
    ]


@pytest.mark.parametrize("card", ["bank-t0", "bank-t1"])
def test_a_bank_card_is_safe_and_stays_out_of_the_report(sim, daemon, tmp_path, card):
    sim.plug("acr38x,serial=SN-90817", card)
    daemon.slotctl("wait")
    output = daemon.slotctl("selftest", "--output", tmp_path / "report").stdout
    assert re.search(r"^pass +t[01] +30 commands took", output, re.M)
    assert {apdu[:4] for apdu in sim.apdus()} <= {"00A4"}
    assert (sim.card()["atc"], sim.card()["tries"]) == (0, 3)

    report = (tmp_path / "report").read_text()
    keys = set(re.findall(r"^# ([\w-]+):", report, re.M))
    assert report.startswith("# slotd-recording: 1\n")
    assert {"slotd", "slotctl", "system", "usb", "descriptor", "atr", "step", "result"} <= keys
    assert len(re.findall(r"^> 6F", report, re.M)) >= 30
    assert "SN-90817" not in report + output
    for data in (b"1PAY.SYS", b"\x5F\x2D\x02en"):
        assert data.hex(" ").upper() not in report


@pytest.mark.parametrize("reader", ["acr38x", "acr30u"])
@pytest.mark.parametrize("card, kept", [
    ("card,atr=3B2400C0FFEE42", "3B 24 00 00 00 00 00"),
    ("card,atr=3B8401C0FFEE4216", "3B 84 01 00 00 00 00 85"),
    ("sle4442,atr=3B04C0FFEE42", "3B 04 00 00 00 00"),
])
def test_historical_bytes_stay_out_of_the_report(sim, daemon, tmp_path, reader, card, kept):
    sim.plug(reader, card)
    assert "C0FFEE42" in daemon.json("wait")["atr"]
    daemon.slotctl("selftest", "--output", tmp_path / "report")
    report = (tmp_path / "report").read_text()
    assert f"# atr: {kept}\n" in report and "C0FFEE42" not in report.replace(" ", "")


@pytest.mark.parametrize("reader", ["acr38x", "acr30u"])
def test_historical_bytes_stay_out_of_a_failing_readers_report(sim, daemon, tmp_path, reader):
    sim.plug(reader, "card,atr=3B8401C0FFEE4216")
    daemon.slotctl("wait")
    sim.fault("halt-out", on="any", forever=True)
    daemon.slotctl("reset", status=1)
    wait_until(lambda: daemon.json("list", "--unusable"))
    daemon.slotctl("selftest", "--output", tmp_path / "report", status=1)
    report = (tmp_path / "report").read_text()
    assert "C0 FF EE 42" not in report and "3B 84 01 00 00 00 00 85" in report


def test_the_report_has_the_settings_in_force(sim, start_daemon, tmp_path):
    daemon = start_daemon("[reader *]\nmax-rate = 20000\n")
    sim.plug("acr38x", "t1")
    daemon.slotctl("wait")
    output = daemon.slotctl("selftest", "--output", tmp_path / "report").stdout
    assert re.search(r"pass +rate .*Fi/Di 11 although the card offers 18", output)
    assert "# setting: max-rate = 20000\n" in (tmp_path / "report").read_text()


def test_emv_mode_keeps_its_protocol(sim, start_daemon):
    daemon = start_daemon("[slot 1-1/0]\nmode = emv\n")
    sim.plug("acr38x", "card,atr=3BE000008031FE45EA")
    daemon.slotctl("wait")
    result = daemon.json("selftest")
    assert "t0" in outcomes(result, "pass") and "t1" in outcomes(result, "skipped")


def test_an_empty_slot_skips_the_card_and_spares_the_sams(sim, daemon):
    sim.plug("acr33u", "", "", "t1")
    daemon.slotctl("--slot", "1-1/2", "wait")
    result = daemon.json("selftest")
    assert result["passed"] and CARD_STEPS <= outcomes(result, "skipped")
    assert len([each for each in sim.record("power-on") if each["where"] == "1-1/2"]) == 1
    assert "t1" in outcomes(daemon.json("--slot", "1-1/2", "selftest"), "pass")


def test_an_unpowered_card_is_left_so(sim, daemon):
    sim.plug("acr38x", "t0")
    daemon.slotctl("wait")
    daemon.slotctl("reset", "off")
    assert "t0" in outcomes(daemon.json("selftest"), "pass")
    assert not sim.slot()["powered"]


def test_it_waits_its_turn(sim, daemon, client):
    sim.plug("acr40t", "t1")
    client.wait_card()
    transaction = client.begin()
    assert failure(daemon.json("--timeout", 0, "selftest", status=1))["cause"] == "slot_taken"
    process = daemon.spawn("--json", "selftest")
    wait_until(lambda: daemon.json("status")["slots"][0]["queue_length"] == 1)
    assert len(sim.record("power-on")) == 1 and sim.apdus() == []
    client.ok(end={}, transaction=transaction)
    assert json.loads(process.communicate(timeout=TIMEOUT)[0])["passed"]


def test_ctrl_c_gives_the_card_its_protocol_back(sim, daemon):
    sim.plug("acr38x", "dual")
    assert daemon.json("wait")["protocol"] == "T=1"
    sim.fault("hold")
    process = daemon.spawn("selftest")
    sim.wait("held")
    assert sim.card()["protocol"] == 0
    process.send_signal(signal.SIGINT)
    sim.resume()
    assert process.wait(TIMEOUT) == -signal.SIGINT
    assert daemon.json("wait")["protocol"] == "T=1"


@pytest.mark.parametrize("held", ["power-on", "apdu"])
def test_ctrl_c_contradicts_no_inference(sim, daemon, held):
    sim.plug("acr30u", "t0")
    daemon.slotctl("wait")
    sim.fault("hold", on=held)
    process = daemon.spawn("--json", "selftest")
    sim.wait("held")
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=TIMEOUT)[0])
    assert [each for each in result["inferences"] if each["result"] == "contradicted"] == []


def test_it_says_what_to_test(sim, daemon):
    assert "plug the reader in" in failure(daemon.json("selftest", status=1))["remedy"]
    for port in ("1-1", "1-2"):
        sim.plug("acr40t", "t1")
        daemon.slotctl("--slot", port + "/0", "wait")
    for options in ([], ["--slot", "till"]):
        assert "--slot" in failure(daemon.json(*options, "selftest", status=1))["remedy"]
    assert sim.apdus() == []


def test_without_a_daemon():
    result = json.loads(lone_slotctl("--json", "selftest", status=1).stdout)
    assert failure(result)["step"] == "daemon" and "doctor" in failure(result)["remedy"]


def test_a_descriptor_that_is_too_small(sim, daemon):
    sim.plug("generic," + descriptor(0x000200BA, max_message=138), "t1")
    daemon.slotctl("wait")
    assert failure(daemon.json("selftest", status=1))["step"] == "descriptor"


def test_a_report_that_cannot_be_written(sim, daemon):
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")
    result = daemon.slotctl("selftest", "--output", "/nonexistent/report", status=1)
    assert "cannot write" in result.stderr


def test_a_user_who_may_not_trace_is_told(sim, start_daemon):
    as_nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    if subprocess.run([*as_nobody, SLOTCTL, "--version"], capture_output=True).returncode != 0:
        pytest.skip("slotctl cannot be run as another user here")
    daemon = start_daemon("[access user 65534]\nallow = watch, transmit\n")
    daemon.socket_path.chmod(0o666)
    sim.plug("acr38x", "t1")
    daemon.slotctl("wait")
    output = lone_slotctl("selftest", socket=daemon.socket_path, prefix=as_nobody).stdout
    assert re.search(r"^pass +t1.*^skipped +retries +this user may not", output, re.M | re.S)
