"""slotctl doctor finds each usual cause, with the daemon up and down."""

import json
import os
import pwd
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from harness import SLOTD, wait_until
from harness.cli import lone_slotctl, without_privileges
from harness.pcscd_bridge import Bridge


@pytest.fixture
def doctor(sim):
    """doctor(...) runs it on the simulated bus, and returns its findings that are not "ok"."""
    def run(socket="/nonexistent", config="/dev/null", status=1, **options):
        env = {**sim.env, "PATH": f"{SLOTD.parent}:{os.environ['PATH']}",
               "PCSCLITE_CSOCK_NAME": str(sim.folder / "bridge.comm")}
        result = lone_slotctl("--json", "doctor", "--config", config, status=status, socket=socket,
                              env=env, **options)
        report = json.loads(result.stdout)
        assert report["healthy"] == (status == 0)
        return [each for each in report["findings"] if each["result"] != "ok"]
    return run


def found(findings, check):
    """The findings of one check, as "RESULT: MESSAGE -> FIX"."""
    return [f"{each['result']}: {each['message']} -> {each['fix']}"
            for each in findings if each["check"] == check]


def assert_found(findings, check, *patterns):
    lines = found(findings, check)
    assert len(lines) == len(patterns) and all(map(re.search, patterns, lines)), lines


def test_a_healthy_terminal_passes(sim, daemon, doctor):
    assert_found(doctor(daemon.socket_path), "reader", "problem: no smart-card reader is plugged")
    sim.plug("acr40t", "t1")
    daemon.slotctl("wait")
    # Another test may be running pcscd or the bridge.
    assert {each["check"] for each in doctor(daemon.socket_path, status=0)} <= {"pcscd", "bridge"}

    daemon.kill()
    assert_found(doctor(daemon.socket_path), "daemon", "problem: slotd has stopped.* -> start")


def test_the_daemon_tells_why_readers_are_unusable(sim, daemon, doctor):
    sim.fault("open-fails", at="1-1", errno=13, forever=True)
    sim.fault("claimed", at="1-2", forever=True)
    for reader in ("acr40t", "acr38x", "acr38u"):
        sim.plug(reader)
    sim.plug("acr38x", "t1,mute")
    daemon.slotctl("--slot", "1-4/0", "wait", status=1)
    # The daemon tries each reader a few times before it gives its verdict.
    wait_until(lambda: len(daemon.json("list", "--unusable")) == 3)

    findings = doctor(daemon.socket_path)
    findings.sort(key=lambda each: re.findall(r"1-\d", each["message"]))
    assert_found(findings, "reader", "problem: .* at 1-1: .* -> install slotd's udev rule",
                 "problem: .* at 1-2: .* -> .*disable --now pcscd", "problem: .* at 1-3: .*CCID")
    assert_found(findings, "card", "warning: the card in 1-4/0 does not answer")
    causes = {each["port"]: each["cause"] for each in daemon.json("list", "--unusable")}
    assert causes == {"1-1": "permission", "1-2": "in_use", "1-3": "unsupported"}
    assert "UNUSABLE READER" in daemon.slotctl("list").stdout


def test_sysfs_tells_it_while_the_daemon_is_down(sim, doctor):
    for reader in ("acr40t", "acr38x", "acr38u", "generic,protocol=2", "acr33u", "acr30u"):
        sim.plug(reader)
    root = Path(sim.env["UMOCKDEV_DIR"])
    (root / f"dev/bus/usb/001/{sim.record('plug')[0]['address']:03}").chmod(0)
    # The simulator leaves out this link, which the kernel makes for a claimed interface.
    (root / "sys/bus/usb/devices/1-2:1.0/driver").symlink_to("../../../bus/usb/drivers/usbfs")

    findings = doctor(prefix=without_privileges())
    assert_found(findings, "daemon", "problem: slotd is not running: there is no /nonexistent")
    assert_found(findings, "reader",
                 "problem: .* at 1-1: .* may not open /dev/bus/usb/001/.* -> install slotd's udev",
                 "problem: .* at 1-2 is held by another program -> .*disable --now pcscd",
                 "problem: .* at 1-3 is not supported: .*does not speak CCID",
                 "problem: .* at 1-4 is not supported: .*ICCD")


def test_a_user_outside_the_group_is_told_to_join(sim, doctor):
    path = sim.folder / "closed.sock"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        path.chmod(0)
        assert_found(doctor(path, prefix=without_privileges()), "permission", "-> chgrp slotd")
        path.chmod(0o060)
        if os.geteuid() == 0:
            shutil.chown(path, group="daemon")
        fix = "usermod -aG daemon root" if os.geteuid() == 0 else "log in again"
        assert_found(doctor(path, prefix=without_privileges()), "permission",
                     f"problem: this user may not open {path} .* -> {fix}")


def test_a_login_older_than_the_membership_is_pointed_out(sim, doctor):
    if os.geteuid() != 0:
        pytest.skip("only root can leave its own group")
    # The user database puts this user in the group, but the process does not have it.
    user = pwd.getpwnam("daemon")
    path = sim.folder / "closed.sock"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        path.chmod(0o660)
        os.chown(path, 0, user.pw_gid)
        # The capability lets slotctl reach the build and the socket, but not write to the socket.
        prefix = ["setpriv", f"--reuid={user.pw_uid}", "--regid=65534", "--clear-groups",
                  "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        if subprocess.run([*prefix, "true"], capture_output=True).returncode != 0:
            pytest.skip("root cannot pass a capability on here")
        assert_found(doctor(path, prefix=prefix), "permission", "-> log in again: .* joined daemon")


def test_a_bad_configuration_is_shown_with_its_line(doctor, tmp_path):
    path = tmp_path / "slotd.conf"
    path.write_text("\n\nnonsense\n")
    assert_found(doctor(config=path), "configuration", rf"problem: .*{path}\D+3.* -> correct the")


def test_an_alias_that_two_readers_match_is_pointed_out(sim, start_daemon, doctor):
    sim.plug("acr38x")
    sim.plug("acr38x")
    daemon = start_daemon("[slot 072f:90cc/0]\nalias = customer\n")
    assert_found(doctor(daemon.socket_path), "configuration",
                 *(f"problem: slot {port}/0 .* 'customer'.* -> unplug" for port in ("1-1", "1-2")))


def test_a_running_pcscd_is_pointed_out(doctor, tmp_path, cleanup):
    (tmp_path / "pcscd").symlink_to(shutil.which("sh"))
    cleanup.enter_context(subprocess.Popen([tmp_path / "pcscd"], stdin=subprocess.PIPE))
    assert_found(doctor(), "pcscd", r"warning: pcscd runs \(pid \d+\).* -> systemctl disable")


def test_a_bridge_that_has_lost_its_socket_is_pointed_out(daemon, doctor, cleanup):
    bridge = Bridge(daemon)
    cleanup.callback(bridge.close)
    assert_found(doctor(), "bridge")
    bridge.path.unlink()
    assert_found(doctor(), "bridge", f"warning: .* no {bridge.path} -> .*slotd-pcscd.socket")


def test_a_driver_of_the_kernel_is_named(sim, daemon, doctor):
    sim.plug("generic,id=072f:2200,kernel-driver=pn533_usb")
    wait_until(lambda: daemon.json("list", "--unusable"))
    for socket_path in (daemon.socket_path, "/nonexistent"):
        assert_found(doctor(socket_path), "reader",
                     "problem: .* kernel's driver pn533_usb -> echo 'blacklist pn533_usb'")


def test_the_report_for_people_has_the_fix_under_the_problem(sim):
    text = lone_slotctl("doctor", status=1, env=sim.env).stdout
    assert re.search(r"^problem +daemon +slotd is not running.*\n +fix: +start slotd", text, re.M)
