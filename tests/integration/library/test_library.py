"""libslotd against the daemon: the scenarios of library/, the examples and the demo."""

import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, TIMEOUT
from harness.streams import Lines

HERE = Path(__file__).parent
EXAMPLES = BUILD / "client/examples"
SCENARIOS = re.findall(r"^void (\w+)\(void\);$",
                       (HERE / "scenario.h").read_text().partition("extern")[2], re.M)


def serve(request, sim, daemon):
    """Does what a scenario asks for, and returns a number for it."""
    target, *words = request.split()
    if target == "sim":
        sim.command(*words)
    elif target == "connections":
        return daemon.json("status")["connections"]
    elif words == ["freeze"]:
        os.kill(daemon.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, daemon.pid, os.WSTOPPED)
    elif words == ["thaw"]:
        os.kill(daemon.pid, signal.SIGCONT)
    elif target == "daemon":
        getattr(daemon, words[0])()
    return len(sim.apdus()) if target == "apdus" else 0


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenario(sim, daemon, name):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        client = daemon.spawn(
            name, program=BUILD / "tests/integration/library/scenarios", stdin=theirs
        )
    with ours:
        ours.settimeout(TIMEOUT)
        while request := ours.recv(256).decode():
            assert len(os.listdir(f"/proc/{client.pid}/task")) == 1, "the library made a thread"
            ours.send(b"%d" % serve(request, sim, daemon))
    assert client.communicate(timeout=TIMEOUT) == ("", "")
    assert client.returncode == 0


def test_the_examples(sim, daemon):
    reader = daemon.spawn(program=EXAMPLES / "read-card")
    sim.plug("acr40t")
    sim.wait("listening")
    watcher = Lines(daemon.spawn(program=EXAMPLES / "watch-events").stdout)
    assert watcher.next() in ("slot_state 1-1/0", "reader_added 1-1/0")
    sim.insert("t1")
    assert [watcher.next(), watcher.next()] == ["card_inserted 1-1/0", "card_ready 1-1/0"]

    output, _ = reader.communicate(timeout=TIMEOUT)
    (apdu,) = sim.record("apdu")
    assert output == bytes.fromhex(apdu["response"])[:8].hex(" ").upper() + " (status 9000)\n"
    assert reader.returncode == 0

    daemon.kill()
    for example in ("read-card", "watch-events"):
        client = daemon.spawn(program=EXAMPLES / example)
        assert "slotd is not running" in client.communicate(timeout=TIMEOUT)[1]
        assert client.returncode == 1
    daemon.start()
    assert watcher.next() == "events_lost -"


def run_payment_loop(sim, daemon, tmp_path, transcript):
    """Returns what the till shows for a card that stays in the slot, without the receipts."""
    (tmp_path / "card").write_text(transcript + "> 80 20 *\n< 90 00\n")
    sim.insert(f"file,path={tmp_path}/card")
    till = daemon.spawn("1-1/0", program=EXAMPLES / "payment-loop")
    till.stdin.write("1234\n" * 3)
    till.stdin.flush()
    lines, shown = Lines(till.stdout), []
    while "remove the card" not in shown:
        shown.append(re.sub(r"^[0-9A-F]{16} ", "", lines.next()))
    return shown


def test_the_payment_loop_does_not_take_a_refusal_for_a_new_customer(sim, daemon, tmp_path):
    sim.plug("acr40t")
    sim.fault("error", code="FB", ins="34", times=1)
    serials = ["00 00 00 07 90 00", "6F 00", "00 00 00 07 90 00"]
    shown = run_payment_loop(
        sim, daemon, tmp_path,
        "".join(f"> 80 CA 00 00 04\n< {answer}\n" for answer in serials) + "> 80 34 *\n< 90 00\n",
    )
    assert [apdu[:4] for apdu in sim.apdus()].count("8034") == 1, shown
    assert shown[-2] == "card 7: unsettled"


def test_the_payment_loop_survives_a_status_word_of_zero(sim, daemon, tmp_path):
    sim.plug("acr40t")
    transcript = "> 80 CA 00 00 04\n< 00 00 00 07 90 00\n> 80 34 *\n< 00 00\n"
    assert run_payment_loop(sim, daemon, tmp_path, transcript)[-2] == "card 7: unpaid"


def test_the_demo():
    demo = subprocess.run(
        [HERE.parents[2] / "client/examples/demo.sh", BUILD],
        capture_output=True, text=True, timeout=TIMEOUT,
    )
    assert (demo.returncode, demo.stderr) == (0, ""), demo.stdout

    # Whoever came first, each program's three counts are consecutive.
    counts = {
        program: [int(count, 16) for count in
                  re.findall(rf"^{program} +\| < 00 00 00 (\w\w)$", demo.stdout, re.M)]
        for program in ("payment", "loyalty")
    }
    assert sorted(counts.values()) == [[1, 2, 3], [4, 5, 6]]
    events = re.findall(r"^monitor +\|.* 1-1/0 +(\w+)", demo.stdout, re.M)
    assert events[1:4] == ["card_inserted", "card_ready", "card_removed"]
    assert "value   | 100\ndebit   | 30 taken, 70 left\n" in demo.stdout
    assert "till    | Approved\n" in demo.stdout
    assert re.findall(r"^balance +\| (\w+)$", demo.stdout, re.M) == ["000003E8", "000003B6"]
