"""The daemon as a service: its socket, systemd's protocol, its configuration, its cost."""

import os
import re
import signal
import socket
import stat
import time
from pathlib import Path

import pytest

from harness import SLOTD, TIMEOUT, SimulatorError
from harness.process import Process
from harness.wire import code, commands, outcome, pb

SERIAL = "80CA000004"


def test_the_command_line(sim):
    assert sim.run(SLOTD, "--version").stdout.startswith("slotd ")
    assert "--check-config" in sim.run(SLOTD, "--help").stdout
    assert [sim.run(SLOTD, word).returncode for word in ("--sokcet", "slotd.conf")] == [2, 2]


def test_the_socket_is_taken_over_only_from_the_dead(sim, daemon, connect):
    assert stat.S_IMODE(daemon.socket_path.stat().st_mode) == 0o660
    precious = sim.folder / "file"
    precious.write_text("kept")
    for path, words in (
        (daemon.socket_path, "is taken"),
        (precious, "is taken"),
        (sim.folder / "no/such/folder/socket", "No such file"),
        (sim.folder / ("x" * 120), "too long"),
    ):
        second = sim.run(SLOTD, "--socket", path)
        assert (second.returncode, words in second.stderr) == (1, True), second.stderr
    assert precious.read_text() == "kept"
    connect()

    daemon.kill()
    daemon.start()
    connect()
    daemon.stop()
    assert not daemon.socket_path.exists()


def test_socket_activation_serves_the_client_that_came_first(sim, cleanup, connect):
    sim.plug("acr38x", "t1")
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(str(sim.folder / "slotd.sock"))
    listener.listen()
    client = connect(hello=False)
    client.send(hello={"version": 1})
    number = client.send(transmit=commands(SERIAL))

    script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" --socket /nowhere/socket 3<&0 </dev/null'
    daemon = Process(["sh", "-c", script, SLOTD], sim.folder / "log", stdin=listener, env=sim.env)
    cleanup.callback(daemon.stop)
    assert code(client.reply(number)) == "OK"
    assert daemon.stop() == 0
    assert (sim.folder / "slotd.sock").exists()


def test_status_and_watchdog(sim, start_daemon):
    daemon = start_daemon(env={"WATCHDOG_USEC": "20000"})
    assert daemon.wait_notification("STATUS=") == "STATUS=0 readers, 0 cards"
    sim.plug("acr40t", "t1")
    daemon.wait_notification("STATUS=1 reader, 1 card")
    for _ in range(3):
        daemon.wait_notification("WATCHDOG=1")


def test_a_second_signal_ends_every_request_and_powers_off(sim, daemon, client, connect):
    sim.plug("acr40t", "t1")
    client.wait_card()
    sim.fault("hold")
    running = client.send(transmit=commands(SERIAL))
    sim.wait("held")
    waiting = [client.send(begin={}), client.send(wait_card={"removal": True})]
    client.sync()
    daemon.process.popen.send_signal(signal.SIGTERM)
    daemon.wait_notification("STOPPING=1")
    daemon.process.popen.send_signal(signal.SIGTERM)
    for number, expected in zip([*waiting, running], ["NOT_SENT", "NOT_SENT", "UNKNOWN"]):
        reply = client.reply(number)
        assert (code(reply), outcome(reply)) == ("SHUTDOWN", expected)
    daemon.stop()
    assert not sim.slot()["powered"]


def test_stopping_lets_a_payment_finish_and_starts_nothing_else(sim, start_daemon, connect):
    sim.plug("acr33u", "t1", "", "t1")
    daemon = start_daemon()
    payment, other, idle_till = connect("payment"), connect("other"), connect("idle till")
    idle_till.begin(slot="1-1/1", begin={"allow_empty": True})
    transaction = payment.begin()
    sim.fault("hold")
    running = payment.send(transmit=commands(SERIAL), transaction=transaction)
    sim.wait("held")
    waiting = other.send(begin={})
    other.sync()

    daemon.process.popen.send_signal(signal.SIGTERM)
    for reply in other.reply(waiting), other.call(slot="1-1/2", transmit=commands(SERIAL)):
        assert (code(reply), reply.error.repeatable) == ("SHUTDOWN", True)
    # The wait is longer than the half second that a cancelled command gets.
    assert code(other.call(wait_card={"removal": True}, wait_timeout_ms=700)) == "TIMEOUT"
    sim.resume()
    assert code(payment.reply(running)) == "OK"
    payment.apdu(SERIAL, slot="1-1/2")
    payment.apdu(SERIAL, transaction=transaction)
    payment.ok(end={"disposition": pb.DISPOSITION_RESET}, transaction=transaction)
    assert daemon.process.popen.wait(TIMEOUT) == 0
    assert "stopping now" not in daemon.log


def test_a_long_drain_still_answers_new_clients(sim, daemon, connect):
    sim.plug("acr38x", "t1")
    daemon.stop()
    daemon.hold_socket()
    daemon.start()
    connect("payment").begin()
    daemon.process.popen.send_signal(signal.SIGTERM)
    daemon.wait_notification("STOPPING=1")
    assert connect().ok(get_status={}).status.slots[0].holder.program == "payment"
    daemon.stop()
    assert "the turn ends: the daemon is stopping" in daemon.log
    assert "went away" not in daemon.log


def test_an_impatient_second_signal_does_not_spoil_the_exit(daemon):
    popen = daemon.process.popen
    deadline = time.monotonic() + TIMEOUT
    while popen.poll() is None and time.monotonic() < deadline:
        popen.send_signal(signal.SIGTERM)
        os.sched_yield()
    assert popen.returncode == 0


def test_a_bad_configuration_is_reported_and_never_used(sim, start_daemon, connect):
    sim.plug("acr40t", "t1")
    daemon = start_daemon("[slot 1-1/0]\nalias = customer\n")
    client = connect()
    check = [SLOTD, "--check-config", "--config", daemon.config_path]
    assert sim.run(*check).returncode == 0

    daemon.reload("[slot 1-1/0]\nalias = staff\n\ncolour = red\n")
    daemon.wait_notification("RELOADING=1")
    daemon.wait_notification("READY=1")
    complaint = f"{daemon.config_path}:4: unknown key 'colour'"
    assert complaint in daemon.log and "keeping the previous" in daemon.log
    assert client.wait_card(slot="Customer").alias == "customer"
    for command in check, [SLOTD, "--socket", sim.folder / "other", *check[2:]]:
        result = sim.run(*command)
        assert (result.returncode, complaint in result.stderr) == (1, True)
    assert "No such file" in sim.run(SLOTD, "--check-config", "--config", "/no/such").stderr

    card = client.wait_card().card_id
    daemon.reload("[slot 1-1/0]\nalias = staff\n")
    daemon.wait_notification("READY=1")
    assert client.wait_card(slot="staff").card_id == card
    assert code(client.call(transmit=commands(SERIAL), slot="customer")) == "NO_READER"


def test_an_idle_daemon_never_wakes_and_is_small(sim, start_daemon, connect):
    sim.plug("acr40t", "t1")
    daemon = start_daemon()
    client = connect()
    client.ok(subscribe={"types": [pb.EVENT_CARD_INSERTED]})
    client.apdu(SERIAL)
    process = Path(f"/proc/{daemon.pid}")

    def switches():
        texts = [(task / "status").read_text() for task in (process / "task").iterdir()]
        return [re.findall(r"ctxt_switches:\s+(\d+)", text) for text in texts]

    # Once the start-up has died down, no thread may run while a wait for nothing runs out.
    for _ in range(20):
        before = switches()
        with pytest.raises(SimulatorError):
            sim.wait("pressed", timeout=0.4)
        if switches() == before:
            break
    else:
        pytest.fail("the daemon keeps waking up")

    if "libasan" not in (process / "maps").read_text():
        rollup = (process / "smaps_rollup").read_text()
        assert int(re.search(r"Anonymous:\s+(\d+) kB", rollup)[1]) < 2000
