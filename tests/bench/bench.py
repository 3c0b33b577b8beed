"""Measures slotd against pcscd on a simulated reader. docs/performance.md gives the method."""

import argparse
import dataclasses
import os
import re
import resource
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "integration"))

import burst  # noqa: E402
import counts  # noqa: E402
import cpu_profile  # noqa: E402
import growth  # noqa: E402
import line_time  # noqa: E402
import parallel  # noqa: E402
import real_usbfs  # noqa: E402
import side_by_side  # noqa: E402
from harness import Pcscd  # noqa: E402

PARTS = {
    "side-by-side": side_by_side, "counts": counts, "line-time": line_time, "parallel": parallel,
    "burst": burst, "growth": growth,
}
#: These need more than the build, and run only when named.
EXTRA_PARTS = {"usbfs": real_usbfs, "profile": cpu_profile}


@dataclasses.dataclass
class Effort:
    rounds: int = 5
    placements: int = 3
    apdus: int = 5000
    passes: int = 10
    counted_apdus: int = 1000
    visits: int = 500
    # pcscd's waiter looks every 200 ms, so these cover that cycle evenly.
    holds_ms: tuple = (20, 60, 100, 140, 180)
    busy_clients: int = 8
    contention_ms: int = 2000
    insertions: int = 50
    connections: int = 150
    idle_ms: int = 1000
    chip_bytes: int = 32768
    queued_apdus: int = 100
    parallel_apdus: int = 30
    burst_subscribers: int = 1000
    burst_ms: int = 500
    # Readers, clients that subscribe to everything, and clients that subscribe to another slot.
    loads: tuple = (
        (1, 1, 0), (1, 10, 0), (1, 100, 0), (1, 1000, 0), (1, 10, 990), (10, 10, 0), (30, 10, 0),
    )


SMOKE = Effort(
    rounds=1, apdus=10, visits=2, holds_ms=(1,), busy_clients=2, contention_ms=1, insertions=1,
    connections=2, idle_ms=1, chip_bytes=256, queued_apdus=1, loads=((2, 2, 1),),
    placements=1, passes=1, counted_apdus=10, parallel_apdus=1, burst_subscribers=2, burst_ms=20,
)


def describe_machine():
    # A hypervisor gives many generations of a processor the same name.
    facts = dict(re.findall(r"^(model name|cpu family|model)\s*: (.*)",
                            Path("/proc/cpuinfo").read_text(), re.M))
    processor = ", ".join(f"{name} {value}" for name, value in facts.items())
    system = os.uname()
    version = subprocess.run([Pcscd.PROGRAM, "--version"], capture_output=True, text=True).stdout
    return (
        f"{processor or system.machine}, {len(os.sched_getaffinity(0))} core(s), "
        f"load {os.getloadavg()[0]:.2f}, Linux {system.release}, {version.splitlines()[0]}"
    )


def main():
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("--only", choices=[*PARTS, *EXTRA_PARTS], help="run one part")
    parser.add_argument("--rounds", type=int, help=f"by default {Effort.rounds}")
    parser.add_argument("--smoke", action="store_true", help="only check that everything runs")
    arguments = parser.parse_args()
    effort = SMOKE if arguments.smoke else Effort()
    if arguments.rounds is not None:
        effort.rounds = arguments.rounds
    if effort.rounds < 1:
        parser.error("--rounds takes 1 or more")
    if obstacle := Pcscd.obstacle():
        sys.exit(f"cannot run pcscd: {obstacle}")

    # A thousand subscribers in one process take two descriptors each.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    print(describe_machine())
    print(f"Readers and cards are simulated. Medians of {effort.rounds} round(s), lowest–highest.")
    for name in [arguments.only] if arguments.only else PARTS:
        (PARTS | EXTRA_PARTS)[name].run(effort)


if __name__ == "__main__":
    main()
