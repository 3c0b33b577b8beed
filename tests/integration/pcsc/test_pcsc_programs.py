"""Debian's own PC/SC programs and headers, unmodified, on the drop-in and through the bridge."""

import contextlib
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, TIMEOUT
from harness.dropins import CTAPI, DELEGATE, PCSC
from harness.streams import Lines
from harness.wire import Client

SOURCES = Path(__file__).parents[3] / "client/pcsc"
READER = "ACS ACR 38U-CCID 00 00"
INCREMENT = "80 10 00 00 04"

PYSCARD = """
import sys
from smartcard.CardRequest import CardRequest
service = CardRequest(timeout=30).waitforcard()
connection = service.connection
connection.connect()
for line in sys.stdin:
    data, sw1, sw2 = connection.transmit(list(bytes.fromhex(line)))
    print(bytes([*data, sw1, sw2]).hex(), flush=True)
"""

PYSCARD_WITH_CHILDREN = """
import multiprocessing, os
from smartcard.System import readers

def increment(connection):
    print(connection.transmit([0x80, 0x10, 0, 0, 4])[0][3], flush=True)

def work():
    connection = readers()[0].createConnection()
    connection.connect(disposition=0)
    increment(connection)

connection = readers()[0].createConnection()
connection.connect()
increment(connection)
worker = multiprocessing.get_context("fork").Process(target=work)
worker.start()
worker.join()
increment(connection)
parent_is_gone, parent_lives = os.pipe()
if os.fork():
    os._exit(0)
os.close(parent_lives)
os.read(parent_is_gone, 1)
increment(connection)
"""


def run_scriptor(run, apdus):
    output = run("scriptor", "-r", READER, input="\n".join(apdus) + "\n")
    return [answer.replace(" ", "") for answer in re.findall(r"^< (.*?) :", output, re.M)]


def run_opensc_tool(run, apdus):
    sends = [word for apdu in apdus for word in ("-s", apdu)]
    output = run("opensc-tool", "--reader", "0", "--card-driver", "default", *sends)
    answers = re.findall(r"Received \(SW1=0x(\w+), SW2=0x(\w+)\)(?::\n((?:\w\w )+))?", output)
    return [data.replace(" ", "") + sw1 + sw2 for sw1, sw2, data in answers]


def run_pyscard(run, apdus):
    return run("/usr/bin/python3", "-c", PYSCARD, input="\n".join(apdus)).upper().split()


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.fixture
def terminal(sim, start_daemon, cleanup):
    """A daemon with a T=1 card, and a native client that stays attached to it."""
    sim.plug("acr38x", "t1")
    daemon = start_daemon()
    native = cleanup.enter_context(contextlib.closing(Client(daemon.socket_path)))
    native.ok(attach={})
    return daemon, native


@pytest.mark.parametrize("send", [run_scriptor, run_opensc_tool, run_pyscard])
def test_programs_share_cards_with_a_native_client(sim, terminal, route, send):
    daemon, native = terminal
    env = route(daemon)

    def run(*command, **options):
        need(command[0])
        return output_of(*command, env=env, **options)

    for card in ("t1", "t0"):
        if card == "t0":
            previous = native.wait_card().card_id
            sim.swap(card)
            native.wait_card(wait_card={"except_card_id": previous})
        assert native.apdu(INCREMENT) == "000000019000"
        assert send(run, [INCREMENT, "80 5E 6A 82"]) == ["000000029000", "6A82"]
        assert native.apdu(INCREMENT) == "000000039000"

    previous = native.wait_card().card_id
    sim.swap("sle4442")
    native.wait_card(wait_card={"except_card_id": previous})
    native.ok(memory={"chip": "sle4442", "codes": [{"value": b"\xFF\xFF\xFF"}],
                      "write": {"offset": 0x40, "data": b"\x11"}})
    apdus = ["FF A4 00 00 01 06", "FF B0 00 40 01", "FF 20 00 00 03 FF FF FF", "FF D0 00 40 01 22"]
    assert send(run, apdus) == ["9000", "119000", "9007", "9000"]
    read = native.ok(memory={"chip": "sle4442", "read": {"offset": 0x40, "size": 1}})
    assert read.memory.data == b"\x22"


def test_pyscard_starts_a_worker_and_daemonizes(terminal, route):
    env = route(terminal[0])
    assert output_of("/usr/bin/python3", "-c", PYSCARD_WITH_CHILDREN, env=env) == "1\n2\n3\n4\n"


def test_pcsc_scan_follows_cards_and_readers(sim, terminal, route):
    need("pcsc_scan")
    daemon, native = terminal
    # Without -n it may go to the network for a list of cards.
    scan = daemon.spawn("-n", program="pcsc_scan", env=route(daemon))
    lines = Lines(scan.stdout)

    def expect(text):
        while text not in lines.next():
            continue

    expect(READER)
    expect("Card inserted, Shared Mode")
    expect("ATR: 3B 97 18 81 31 FE 45")
    assert native.apdu(INCREMENT) == "000000019000"
    sim.remove()
    expect("Card removed")
    sim.insert("sle4442")
    expect("ATR: 3B 04 A2 13 10 91")
    sim.plug("acr33u")
    expect("ACS ACR33 ICC Reader 01 04")


def test_exec_sets_the_search_path_and_passes_the_status_on(daemon, dropin_env):
    script = 'echo "$LD_LIBRARY_PATH $LIBPCSCLITE_DELEGATE $1"; exit 7'
    for given, rest in [("", ""), ("/opt/lib", ":/opt/lib")]:
        env = {**daemon.env, "LD_LIBRARY_PATH": given}
        result = daemon.slotctl("exec", "sh", "-c", script, "sh", "--help", env=env, status=7)
        assert result.stdout == f"{PCSC.parent}:{CTAPI.parent}{rest} {DELEGATE} --help\n"
    assert "cannot run 'nothing-here'" in daemon.slotctl("exec", "nothing-here", status=1).stderr
    daemon.slotctl("exec", status=2)
    daemon.slotctl("--slot", "1-1/0", "exec", "true", status=2)


def test_exec_once_installed(terminal, dropin_env, tmp_path):
    need("pcsc_scan")
    daemon, _ = terminal
    subprocess.run(["meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir",
                    tmp_path], check=True, timeout=TIMEOUT)
    [slotctl], [library] = tmp_path.rglob("bin/slotctl"), tmp_path.rglob("libpcsclite.so.1")
    assert library.parent.name == "slotd" and (library.parent / "libpcsclite.so").exists()
    env = {**daemon.env, **dropin_env, "LD_LIBRARY_PATH": str(library.parent.parent),
           "PCSCLITE_CSOCK_NAME": str(tmp_path / "none")}
    result = subprocess.run([slotctl, "exec", "sh", "-c", "pcsc_scan -r; ldd $(which pcsc_scan)"],
                            env=env, capture_output=True, text=True, timeout=TIMEOUT)
    assert READER in result.stdout and str(library) in result.stdout


def output_of(*command, **options):
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, timeout=TIMEOUT, **options
    ).stdout


def exports(library):
    symbols = output_of("nm", "-D", "--defined-only", library).splitlines()
    return {line.split()[-1] for line in symbols if "asan" not in line}


def test_the_abi_is_pcsc_lites(dropin_env, tmp_path):
    if subprocess.run(["pkg-config", "--exists", "libpcsclite"]).returncode != 0:
        pytest.skip("libpcsclite-dev is not installed")
    theirs = Path(output_of("pkg-config", "--variable=libdir", "libpcsclite").strip())
    assert exports(PCSC) == exports(DELEGATE) == exports(theirs / "libpcsclite.so.1")
    assert len(exports(PCSC)) == 22
    assert exports(CTAPI) == {"CT_init", "CT_data", "CT_close"}
    for library in (PCSC, DELEGATE):
        assert f"Library soname: [{library.name}]" in output_of(
            "readelf", "-d", library, env={**os.environ, "LC_ALL": "C"}
        )

    header = (SOURCES / "abi.h").read_text()
    facts = re.findall(r"^#define (\w+) ", header, re.M) + ["SCARD_CTL_CODE(1)"]
    for body, name in re.findall(r"typedef struct {(.*?)} (\w+);", header, re.S):
        facts.append(f"sizeof({name})")
        for member in re.findall(r"(\w+)(?:\[\w+\])?;", body):
            facts += [f"offsetof({name}, {member})", f"sizeof((({name} *)0)->{member})"]
    prints = "".join(f'printf("{fact} %llx\\n", (long long)({fact}));\n' for fact in facts)

    def evaluate(declarations, *flags):
        source = f"#include <stddef.h>\n#include <stdio.h>\n{declarations}\nint main() {{{prints}}}"
        output_of("cc", "-Werror", *flags, "-xc", "-", "-o", tmp_path / "abi", input=source)
        return output_of(tmp_path / "abi")

    # A prototype of ours that differs from theirs is a conflict to the compiler.
    prototypes = header[header.index("#pragma GCC visibility push"):]
    includes = '#include <reader.h>\n#include <winscard.h>\n#include "slotd-acr30.h"\n'
    their_flags = output_of("pkg-config", "--cflags", "libpcsclite").split()
    assert evaluate('#include "abi.h"', f"-I{SOURCES}") == evaluate(
        includes + prototypes, f"-I{SOURCES}", *their_flags
    )
