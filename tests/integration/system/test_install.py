"""What `meson install` gives, away from the checkout. tests/vm covers the Debian packages."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness.process import BUILD, SLOTCTL, SLOTD, TIMEOUT

SOURCE = Path(__file__).parents[3]
SANITIZED = b"__asan_init" in SLOTD.read_bytes()


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_the_installed_programs_and_library_work(tmp_path):
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", tmp_path)

    def installed(name):
        return next(path for path in tmp_path.rglob(name) if path.is_file())

    slotd, package = installed("sbin/slotd"), installed("libslotd.pc")
    flags = run("pkg-config", "--cflags", "--libs", "libslotd", env={
        "PATH": os.environ["PATH"],
        "PKG_CONFIG_PATH": package.parent,
        "PKG_CONFIG_SYSROOT_DIR": tmp_path,
        "PKG_CONFIG_ALLOW_SYSTEM_CFLAGS": "1",
        "PKG_CONFIG_ALLOW_SYSTEM_LIBS": "1",
    }).stdout.split()
    if SANITIZED:
        flags.append("-fsanitize=address,undefined")
    example = tmp_path / "example"
    run("cc", SOURCE / "client/examples/read-card.c", "-o", example, *flags,
        f"-Wl,-rpath,{package.parents[1]}")

    script = f"""
        {slotd} --socket "$SLOTD_SOCKET" &
        trap 'kill $!; wait' EXIT
        until [ -S "$SLOTD_SOCKET" ]; do kill -0 $!; sleep 0.02; done
        {installed("bin/slotctl")} wait >&2
        {example}
    """
    result = run(installed("bin/slotsim"), "--card", "t1", "--", "sh", "-ec", script,
                 cwd=tmp_path, env={"PATH": os.environ["PATH"], "SLOTD_SOCKET": "socket"})
    assert re.fullmatch(r"([0-9A-F]{2} ){8}\(status 9000\)\n", result.stdout)

    for name in ("slotd.proto", "slotd/slotd.conf", "completions/slotctl", "slotd.service",
                 "slotd.socket", "sysusers.d/slotd.conf", "72-slotd.rules", "93-slotd.rules",
                 "sbin/slotd-pcscd", "slotd-pcscd.service", "slotd-pcscd.socket",
                 "pcscd.socket.d/slotd-pcscd.conf"):
        assert installed(name)


@pytest.mark.parametrize("name, folder", [("slotd", "daemon"), ("slotd-pcscd", "client/pcscd")])
def test_the_units_are_valid_and_confined(tmp_path, name, folder):
    service, socket = tmp_path / f"{name}.service", tmp_path / f"{name}.socket"
    service.write_text((SOURCE / f"systemd/{name}.service.in").read_text()
                       .replace("@sbindir@", str(BUILD / folder)))
    socket.write_text((SOURCE / f"systemd/{name}.socket").read_text())

    # The system's scope needs /run/systemd, which an ordinary user in a container cannot make.
    analyze = ["env", f"XDG_RUNTIME_DIR={tmp_path}", "systemd-analyze", "--user"]
    # An unknown key is only a warning.
    assert "slotd" not in run(*analyze, "verify", "--man=no", service, socket).stderr
    run(*analyze, "security", "--offline=yes", "--threshold=15", service)


def test_the_sample_configuration_is_good_and_complete(tmp_path):
    sample = SOURCE / "systemd/slotd.conf"
    enabled = tmp_path / "slotd.conf"
    text = re.sub(r"^#(?=\S)", "", sample.read_text(), flags=re.M)
    # The group exists only once slotd is installed.
    enabled.write_text(text.replace("group slotd]", "group root]"))
    for path in sample, enabled:
        run(SLOTD, "--check-config", "--config", path)

    manual = (SOURCE / "docs/configuration.md").read_text().split("## Access rules")[0]
    keys = {"allow", "slots", *re.findall(r"^\| `([a-z-]+)` \|", manual, re.M)}
    page = (SOURCE / "docs/man/slotd.conf.5.scd").read_text()
    assert set(re.findall(r"^([a-z-]+) =", text, re.M)) - {"priority"} == keys
    assert [key for key in keys if f"*{key}*" not in page] == []


def test_bash_completes_commands_options_slots_and_chips(sim, start_daemon):
    sim.plug("acr40t")
    daemon = start_daemon("[slot 1-1/0]\nalias = customer\n")

    def complete(line):
        script = f"""
            . {SOURCE}/client/cli/completion.bash
            COMP_WORDS=(slotctl "$@") COMP_CWORD=$#
            _slotctl {SLOTCTL} "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
            echo "${{COMPREPLY[@]}}"
        """
        return run("bash", "-c", script, "-", *line.split(" "), env=daemon.env).stdout.split()

    assert complete("--json re") == ["reset", "record", "reader"]
    assert complete("--slot customer reader b") == ["beep", "button"]
    assert complete("reader button ") == ["events", "removal", "off"]
    assert complete("monitor --s") == ["--since", "--slot"]
    assert complete("list --slot ") == ["1-1/0", "customer"]
    assert complete("memory read --chip sle444") == ["sle4442"]
    assert complete("memory chips sle444") == ["sle4442"]
    assert complete("reset --protocol ") == ["T=0", "T=1"]
    assert complete("--timeout ") == []
    assert complete("script ") == []
