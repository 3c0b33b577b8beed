"""slotctl status, metrics and trace."""

import json
import re
import shutil
import signal
import subprocess

import pytest

from harness import TIMEOUT, wait_until
from harness.streams import Lines

INCREMENT = "8010000004"
PIN = "31323334"
VERIFY = "0020000004" + PIN

LABEL = r'[a-z_]+="(?:[^"\\\n]|\\["\\n])*"'
SAMPLE = re.compile(rf"(slotd_[a-z0-9_]+)(\{{{LABEL}(?:,{LABEL})*\}})? (\S+)")


@pytest.fixture
def card(sim, daemon):
    sim.plug('acr40t,product=a "quoted\\ name', "t1")
    daemon.slotctl("wait")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_status_shows_holder_waiter_and_errors(sim, daemon, card):
    sim.fault("hold")
    holder = daemon.spawn("transmit", INCREMENT, INCREMENT)
    sim.wait("held")
    refusal = daemon.slotctl("--json", "--timeout", 0, "transmit", INCREMENT, status=1)
    error = json.loads(refusal.stderr)["error"]
    assert (error["code"], error["holder"]["pid"]) == ("busy", holder.pid)

    waiter = daemon.spawn("transmit", INCREMENT)
    wait_until(lambda: daemon.json("status")["slots"][0]["waiters"])
    status = daemon.json("status")
    (slot,) = status["slots"]
    assert (slot["holder"]["program"], slot["holder"]["pid"]) == ("slotctl", holder.pid)
    assert [each["pid"] for each in slot["waiters"]] == [waiter.pid]
    assert [(each["code"], each["slot"]) for each in status["errors"]] == [("busy", "1-1/0")]
    text = daemon.slotctl("status").stdout
    assert re.search(rf"held by +slotctl \(pid {holder.pid}, uid \d+\) for [\d.]+ s\n"
                     rf" +waiting +slotctl \(pid {waiter.pid},", text)
    assert "RECENT ERROR" in text

    sim.resume()
    assert (holder.wait(TIMEOUT), waiter.wait(TIMEOUT)) == (0, 0)
    assert daemon.json("status")["slots"][0]["holder"] is None


def metrics_after_some_work(daemon):
    daemon.slotctl("transmit", INCREMENT, INCREMENT)
    daemon.slotctl("reader", "beep", status=1)
    return daemon.slotctl("metrics").stdout


def test_metrics_are_in_the_text_format(daemon, card):
    text = metrics_after_some_work(daemon)
    families = re.findall(r"^# HELP (\w+) .+\n# TYPE \1 (\w+)\n((?:[^#\n].*\n)*)", text, re.M)
    assert text.endswith("\n") and text.count("\n#") + 1 == 2 * len(families)
    assert len({name for name, _, _ in families}) == len(families)
    for name, kind, body in families:
        assert kind in ("counter", "gauge", "histogram")
        assert name.endswith("_total") == (kind == "counter")
        samples = [SAMPLE.fullmatch(line).groups() for line in body.splitlines()]
        suffixes = ("_bucket", "_sum", "_count") if kind == "histogram" else ("",)
        assert {sample[0] for sample in samples} <= {name + suffix for suffix in suffixes}
        assert len({sample[:2] for sample in samples}) == len(samples)
        assert all(float(sample[2]) >= 0 for sample in samples)
    assert re.search(r'^slotd_errors_total\{.*"not_supported".*\} 1$', text, re.M)
    assert daemon.json("metrics")["text"].startswith("# HELP slotd_")


@needs("promtool")
def test_promtool_accepts_the_metrics(daemon, card):
    text = metrics_after_some_work(daemon)
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def start_trace(daemon, *arguments):
    tracer = daemon.spawn("trace", *arguments)
    assert "tracing" in Lines(tracer.stderr).next()
    return tracer


def test_trace_decodes_and_masks(daemon, card):
    plain = start_trace(daemon, "--count", 2)
    masked = start_trace(daemon, "--json", "--count", 2)
    unmasked = start_trace(daemon, "--json", "--unmasked")
    daemon.slotctl("transmit", VERIFY)

    command, reply = plain.communicate(timeout=TIMEOUT)[0].splitlines()
    assert re.search(r" 1-1 +> XfrBlock +slot 0, seq \d+ .*\*\* \*\* \*\* \*\*", command)
    assert re.search(r" 1-1 +< DataBlock +slot 0, seq \d+, card active", reply)
    assert "31 32" not in command
    message = Lines(masked.stdout).json()
    assert (message["channel"], message["message"]) == ("command", "XfrBlock")
    assert PIN not in message["data"] and message["masked_size"] >= 4
    assert VERIFY in Lines(unmasked.stdout).json()["data"]

    daemon.kill()
    assert (plain.returncode, masked.wait(TIMEOUT), unmasked.wait(TIMEOUT)) == (0, 0, 1)


def test_traffic_is_saved_live_and_after_the_fact(daemon, card, tmp_path):
    live, last = tmp_path / "live", tmp_path / "last"
    tracer = start_trace(daemon, "--save", live, "--count", 2)
    daemon.slotctl("transmit", VERIFY)
    assert tracer.wait(TIMEOUT) == 0
    daemon.slotctl("trace", "--last", "--save", last)

    messages = []
    for path in live, last:
        text = path.read_text()
        assert text.startswith("# slotd-recording: 1\n") and path.stat().st_mode & 0o077 == 0
        assert "** ** ** **" in text and "31 32 33 34" not in text
        messages.append([line for line in text.splitlines() if line[:1] in "<>"])
    assert len(messages[0]) == 2 and set(messages[0]) < set(messages[1])
    assert daemon.slotctl("trace", "--last").stdout == daemon.json("trace", "--last")["text"]
    daemon.slotctl("trace", "--last", "--unmasked", status=2)


def test_a_capture_that_cannot_be_written_fails(daemon, card):
    assert "No space left" in daemon.slotctl("trace", "--pcap", "/dev/full", status=1).stderr


@needs("tshark")
def test_tshark_dissects_a_capture_as_ccid(sim, daemon, tmp_path):
    path = tmp_path / "readers.pcap"
    tracer = start_trace(daemon, "--pcap", path)
    # The stopped tracer falls behind. It must still write all that came before the interrupt.
    tracer.send_signal(signal.SIGSTOP)
    for reader in ("acr38x", "acr33u"):
        slot = sim.plug(reader, "t0") + "/0"
        daemon.slotctl("--slot", slot, "wait")
        daemon.slotctl("--slot", slot, "transmit", VERIFY)
    tracer.send_signal(signal.SIGINT)
    tracer.send_signal(signal.SIGCONT)
    assert tracer.wait(TIMEOUT) == 0
    assert path.stat().st_mode & 0o077 == 0 and bytes.fromhex(PIN) not in path.read_bytes()

    dissected = subprocess.run(
        ["tshark", "-n", "-r", path, "-Y", "usbccid", "-T", "fields", "-e", "usb.device_address",
         "-e", "usbccid.bMessageType", "-e", "usbccid.bSeq", "-e", "_ws.malformed"],
        stdout=subprocess.PIPE, text=True, check=True, timeout=2 * TIMEOUT,
    ).stdout
    packets = [line.split("\t") for line in dissected.splitlines()]
    assert packets and not any(malformed for *_, malformed in packets)
    for plug in sim.record("plug"):
        seen = [(int(kind, 16), int(seq)) for address, kind, seq, _ in packets
                if int(address) == plug["address"] and seq]
        messages = [bytes.fromhex(entry["bytes"]) for entry in sim.record("command", "reply")
                    if entry["where"].startswith(plug["where"])]
        verify = [message[10:].hex() for message in messages].index(VERIFY)
        # The daemon may have gone on to look for SAMs after the capture ended.
        assert seen == [(message[0], message[6]) for message in messages[:len(seen)]]
        assert len(seen) >= verify + 2
