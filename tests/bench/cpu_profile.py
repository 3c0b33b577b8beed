"""Where an APDU's CPU time goes, in slotd and in the floor, by perf's samples of one core."""

import collections
import re
import subprocess

from contenders import Floor, Native
from placement import ONE_CORE
from report import duration, print_table

SAMPLE_NS = 100_000
PASSES_PER_ROUND = 4
#: Each part of a process, and a pattern for the files that hold its code.
PARTS = {
    "Kernel": r"\[kernel",
    "Stand-in for usbfs": r"libslotsim|libumockdev",
    "libusb": r"libusb",
    "libevent": r"libevent",
    "protobuf-c": r"libprotobuf",
    "libc and the clock": r"libc\.|\[vdso",
    "Own code": r"",
}


def record(path, work):
    """Samples the whole core, since sampling one process would slow each switch to it down."""
    command = ["perf", "record", "--quiet", "--event=cpu-clock", f"--count={SAMPLE_NS}",
               f"--cpu={ONE_CORE.daemon}", f"--output={path}", "--", "sh", "-c", "echo; cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as perf:
        assert perf.stdout.readline(), "perf cannot sample a core; run the benchmark as root"
        work()


def count_samples(path):
    """Returns the number of samples for each pid and part."""
    script = subprocess.run(["perf", "script", f"--input={path}", "--fields=pid,ip,dso"],
                            capture_output=True, text=True, check=True).stdout
    samples = collections.Counter()
    for pid, file in re.findall(r"^\s*(\d+) .*\((?:.*/)?(.*)\)$", script, re.M):
        samples[int(pid), next(part for part in PARTS if re.match(PARTS[part], file))] += 1
    return samples


def run(effort):
    passes = PASSES_PER_ROUND * effort.rounds
    with Native(placement=ONE_CORE) as native, Floor(placement=ONE_CORE) as floor:
        clients = [native.session(), floor.session()]
        path = native.sim.folder / "perf.data"
        record(path, lambda: [client.do("apdus", effort.apdus) for client in clients * passes])
        samples = count_samples(path)
        pids = [*native.pids, *floor.pids, *(client.process.popen.pid for client in clients)]

    def row(label, parts):
        counts = (sum(samples[pid, part] for part in parts) for pid in pids)
        return [label, *(duration(count * SAMPLE_NS / passes / effort.apdus) if count else ""
                         for count in counts)]

    print_table("CPU time per APDU, on one core",
                ["Part", "slotd", "The floor", "slotd's client", "The floor's client"],
                [*(row(part, [part]) for part in PARTS), row("All", PARTS)])
