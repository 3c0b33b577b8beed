"""The same APDUs under a real kernel's usbfs, in the guest that './run vm' builds.

The guest's processor is emulated, so its counts hold but its times only compare the daemons.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from contenders import CLIENT, DROP_IN_FOLDER, RELAY, Bridged, DropIn, Floor, Incumbent, Native
from harness import BUILD, SLOTD, SLOTSIM
from harness.pcscd_bridge import BRIDGE
from report import duration, number, print_table, ratios, spread
from side_by_side import CONTENDERS, rotated

sys.path.append(str(Path(__file__).parents[1] / "vm"))

from guest import Guest  # noqa: E402

IMAGE = Path(os.environ.get("SLOTD_IMAGE", BUILD.parent / "vm"))
#: A real card answers long after the command's transfer has ended, which costs a second wake-up.
CARD_DELAY_MS = 20

PREPARE = """
systemctl mask --now pcscd.socket pcscd.service
mount -t 9p -o trans=virtio,ro shared /mnt && cp -R /mnt/. /opt
systemd-run --setenv LD_LIBRARY_PATH=/opt/lib \\
    /opt/slotsim --usbip 3240 --control /run/sim --reader acr38x --card t0
modprobe vhci-hcd
until usbip attach --remote 127.0.0.1 --busid 1-1; do sleep 1; done
until grep -qs 90cc /sys/bus/usb/devices/*/idProduct; do sleep 1; done
udevadm settle
"""
START_SLOTD = "start /run/s /opt/slotd --socket /run/s"
#: How each contender starts, and the words of its client.
SCRIPTS = {
    Incumbent: ("start /run/pcscd/pcscd.comm pcscd --foreground", "pcsc"),
    DropIn: (f"{START_SLOTD}; LD_LIBRARY_PATH+=:/opt/drop-in", "pcsc"),
    Bridged: (f"{START_SLOTD}; start /run/b /opt/slotd-pcscd --socket /run/b; "
              "export PCSCLITE_CSOCK_NAME=/run/b", "pcsc"),
    Native: (START_SLOTD, "native"),
    Floor: ("start /run/r /opt/bench-relay /run/r; "
            "until grep -q ready /run/output; do sleep 1; done",
            "relay /run/r"),
}
#: The kernel counts the system calls itself, because both daemons make more of them when strace
#: slows them down.
MEASURE = """
export LD_LIBRARY_PATH=/opt/lib SLOTD_SOCKET=/run/s SLOTSIM_CONTROL=/run/sim
start() {{ "${{@:2}}" &>/run/output & pids+=($!); until [ -S "$1" ]; do sleep 1; done; }}
ask() {{ echo "$@" >&"${{COPROC[1]}}"; read -r answer <&"${{COPROC[0]}}"; }}
threads() {{ for pid in "${{pids[@]}}"; do cat /proc/"$pid"/task/*/schedstat; done | xargs; }}
count_calls() {{
    echo >trace; echo raw_syscalls:sys_enter >set_event
    ask apdus "$1"
    echo >set_event; grep -m1 -oP 'entries-written: \\d+/\\K\\d+' trace
}}
rm -f /run/[sbr] /run/pcscd/*
{start}
coproc /opt/bench-client {client}
[[ "{client}" != pcsc ]] || ask await 1
ask open; ask apdus {count}
threads; ask apdus {count}; threads; echo "$answer"
cd /sys/kernel/tracing
for pid in "${{pids[@]}}"; do ls /proc/"$pid"/task; done | xargs >set_event_pid
count_calls {count}
/opt/slotsim fault delay ms={delay_ms} forever
count_calls {delayed_count}
/opt/slotsim clear
kill -KILL "${{pids[@]}}" $COPROC_PID; wait
"""


def gather_programs(folder):
    """The guest is the same Debian as this machine, but lacks some libraries."""
    (folder / "lib").mkdir(parents=True)
    (folder / "drop-in").mkdir()
    shutil.copy(DROP_IN_FOLDER / "libpcsclite.so.1", folder / "drop-in")
    for program in SLOTD, SLOTSIM, BRIDGE, CLIENT, RELAY:
        shutil.copy(program, folder)
        needs = subprocess.run(["ldd", program], capture_output=True, text=True, check=True).stdout
        for library in re.findall(r"=> (\S+)", needs):
            if not re.match(r"lib(c|m|pcsclite)\.", Path(library).name):
                shutil.copy(library, folder / "lib")


def measure(guest, kind, count):
    start, client = SCRIPTS[kind]
    delayed_count = max(count // 10, 1)
    output = guest.run(MEASURE.format(start=start, client=client, count=count,
                                      delay_ms=CARD_DELAY_MS, delayed_count=delayed_count))
    before, after, durations, [calls], [delayed_calls] = (
        [int(word) for word in line.split()] for line in output.splitlines())
    # Each thread gives its CPU time, its time in the queue, and how often it ran.
    cpu, _, switches = ((sum(after[i::3]) - sum(before[i::3])) / count for i in range(3))
    return median(durations), cpu, switches, calls / count, delayed_calls / delayed_count


def run(effort):
    if not (IMAGE / "root.img").exists():
        sys.exit(f"{IMAGE} holds no guest; './run vm' builds one, or set SLOTD_IMAGE")
    with tempfile.TemporaryDirectory(dir="/tmp") as path:
        gather_programs(Path(path, "shared"))
        with contextlib.closing(Guest(IMAGE, Path(path, "shared"), Path(path))) as guest:
            guest.wait_until_booted()
            guest.run(PREPARE)
            rounds = [{kind: measure(guest, kind, effort.counted_apdus)
                       for kind in rotated(CONTENDERS, index)} for index in range(effort.rounds)]
    labels = {"APDU round trip": duration, "Daemon CPU per APDU": duration,
              "Context switches per APDU": number, "System calls per APDU": number,
              f"The same if the card takes {CARD_DELAY_MS} ms": number}
    rows = []
    for index, (label, show) in enumerate(labels.items()):
        values = {kind: [each[kind][index] for each in rounds] for kind in CONTENDERS}
        rows.append([label, *(show(median(each)) for each in values.values()),
                     spread(ratios(values[Incumbent], values[DropIn]))])
    print_table("Under a real usbfs",
                ["Figure", *(kind.NAME for kind in CONTENDERS), "pcscd ÷ drop-in"], rows)
