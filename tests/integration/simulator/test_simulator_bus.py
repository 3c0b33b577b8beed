"""The virtual bus under real libusb, and slotsim's command line."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness import SLOTSIM, TIMEOUT, SimulatorError
from harness.process import Process

HOST = [sys.executable, "-IS", Path(__file__).parents[1] / "harness/libusb_host.py"]
ACCESS, NO_DEVICE, BUSY, TIMED_OUT, STALL = "-3", "-4", "-6", "-7", "-9"
GET_STATUS = "transfer 02 65000000000001000000"
EMPTY_SLOT = "81000000000001020000"
NOBODY = 65534


@pytest.fixture
def start_host(sim, cleanup):
    def start(*arguments):
        process = Process(
            [*HOST, *arguments], sim.folder / "host.log", env=sim.env, text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        )
        cleanup.enter_context(process.popen)
        cleanup.callback(process.stop, signal.SIGKILL)

        def call(line):
            print(line, file=process.popen.stdin, flush=True)
            process.wait_readable(process.popen.stdout)
            return process.popen.stdout.readline().strip()

        return call
    return start


def slotsim(*arguments, **options):
    return subprocess.run(
        [SLOTSIM, *arguments], capture_output=True, text=True, timeout=TIMEOUT, **options
    )


def test_two_programs_see_a_reader_and_only_one_can_claim_it(sim, start_host):
    first, second = start_host(), start_host(*([NOBODY] if os.geteuid() == 0 else []))
    assert [first("expect"), second("expect")] == ["0", "0"]
    sim.fault("open-fails", at="1-1")
    sim.fault("claimed", at="1-1")
    sim.plug()
    assert [first("expect 2"), second("expect 2")] == ["0", "0"]
    assert [first("open 2"), first("open 2"), second("open 2")] == [ACCESS, "0", "0"]
    assert [first("claim"), first("claim"), second("claim")] == [BUSY, "0", BUSY]
    first("close")
    sim.wait("unclaimed")
    assert second("claim") == "0"
    second(GET_STATUS)
    assert second("transfer 83") == EMPTY_SLOT


def test_cancel_halt_reset_and_unplug(sim, start_host):
    sim.plug()
    host = start_host()
    assert [host("open 2"), host("claim"), host("give-up-reading")] == ["0", "0", TIMED_OUT]
    sim.fault("halt-out", on="status")
    assert [host(GET_STATUS), host(GET_STATUS), host("clear-halt 02")] == [STALL, STALL, "0"]
    host(GET_STATUS)
    assert [host("reset"), host("give-up-reading")] == ["0", TIMED_OUT]
    assert sim.counters()["usb_resets"] == 1
    sim.replug(overlap=0)
    assert [host("expect 3"), host("transfer 83")] == ["0", NO_DEVICE]


def test_many_readers(sim, start_host):
    host = start_host()
    host("expect")
    for _ in range(130):  # past the last address
        sim.unplug(sim.plug())
    addresses = [sim.command("plug", "acr38x")["address"] for _ in range(30)]
    assert host(f"expect {' '.join(map(str, addresses))}") == "0"
    assert [host(f"open {addresses[-1]}"), host("claim")] == ["0", "0"]
    assert sim.reader("1-30")["claimed"]


def test_sysfs_and_the_device_node(sim):
    sim.plug("acr40t,serial=S1,interface=SAM")
    script = """cd /; d=/sys/bus/usb/devices/1-1
        cat $d/manufacturer $d/product $d/serial $d/1-1:1.0/interface $d:1.0/interface
        test -c /dev/bus/usb/001/002"""
    result = sim.run("sh", "-ec", script)
    assert result.stdout.splitlines() == ["ACS", "ACR40T ICC Reader", "S1", "SAM", "SAM"]
    assert result.returncode == 0


def test_the_program_s_status_and_signals():
    assert slotsim("--", "sh", "-c", "exit 7").returncode == 7
    assert slotsim("--", "/no/such/program").returncode == 127
    waiting = "trap 'exit 9' USR1; kill -USR1 $PPID; while :; do :; done"
    assert slotsim("--", "sh", "-c", waiting).returncode == 9


def test_a_broken_rule_fails_the_run():
    result = slotsim("--card", "t0", "--", *HOST, input="open 2\ntransfer 02 65\n")
    assert result.returncode == 1
    assert "bad-length" in result.stderr


def test_commands_and_exec_reach_a_running_simulator(sim):
    assert '"port": "1-1"' in slotsim("--control", sim.control_path, "plug", "acr33u").stdout
    env = {**os.environ, "SLOTSIM_CONTROL": str(sim.control_path)}
    result = slotsim("exec", "--", "cat", "/sys/bus/usb/devices/1-1/idProduct", env=env)
    assert result.stdout == "8300\n"
    result = slotsim("remove", "1-1/1", env=env)
    assert (result.returncode, result.stderr) == (1, "slotsim: 1-1/1 is empty already\n")
    assert slotsim("frobnicate").returncode == 2


def test_wait_outwaits_the_simulators_start(sim):
    late = sim.folder / "late"
    with subprocess.Popen([SLOTSIM, "--control", late, "wait", "unpowered"]) as waiter:
        with pytest.raises(subprocess.TimeoutExpired):
            waiter.wait(0.1)
        sim.plug("acr40t")
        late.symlink_to(sim.control_path)
    assert waiter.returncode == 0


def test_bad_commands_say_why_and_change_nothing(sim):
    sim.plug("acr38x", "t1")
    before = sim.command("status")
    for words, message in [
        ("plug acr99", "no such reader"),
        ("plug generic,descriptor=3621", "54 bytes"),
        ("plug acr40t t0 t0", "only 1 slot"),
        ("plug 1-1 acr40t", "is taken"),
        ("plug 1-0 acr40t", "neither a port"),
        ("insert t0", "use swap"),
        ("swap t0,wtx=many", "needs a number"),
        ("swap t0,colour=red", "unknown or repeated option 'colour=red'"),
        ("swap card", "atr=HEX"),
        ("swap 99", "not among"),
        ("remove 1-1/1", "no slot 1"),
        ("press", "no button"),
        ("fault hold on=tuesday", "one of any, power-on"),
        ("fault swap card=t9", "no such card"),
        ("wait powered timeout=0", "did not reach"),
        ("wait godot", "no condition"),
        ("memory peek", "no memory card"),
    ]:
        with pytest.raises(SimulatorError, match=message):
            sim.command(*words.split())
    assert sim.command("status") == before


def test_the_record_tells_what_the_card_did(sim, start_host):
    sim.plug("acr38x", "t0")
    host = start_host()
    host("open 2")
    host("transfer 02 62000000000001010000")
    host("transfer 02 6F0500000000020000008010000004")
    types = [entry["type"] for entry in sim.record()]
    assert types == ["insert", "plug", "command", "power-on", "reply", "command", "apdu", "reply"]
    assert sim.apdus(serial=1) == ["8010000004"]
    assert sim.insert(sim.remove()) == 1
    assert sim.card()["counter"] == 1
