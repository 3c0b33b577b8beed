"""The benchmark still runs. Its figures mean nothing at this size, and are not looked at."""

import subprocess
import sys
from pathlib import Path

import pytest

from harness import BUILD, TIMEOUT, Pcscd
from harness.dropins import sanitizer_env

BENCH = Path(__file__).parents[2] / "bench/bench.py"


def test_the_benchmark_prints_its_tables():
    if obstacle := Pcscd.obstacle():
        pytest.skip(obstacle)
    if not (BUILD / "client/pcsc").exists():
        pytest.skip("the drop-in libraries were not built")
    if sanitizer_env():
        pytest.skip("the benchmark counts allocations, which a sanitizer takes over")
    result = subprocess.run(
        [sys.executable, BENCH, "--smoke"], capture_output=True, text=True, timeout=4 * TIMEOUT
    )
    assert result.returncode == 0, result.stderr
    assert [line[4:] for line in result.stdout.splitlines() if line.startswith("### ")] == [
        "Times, one core", "Ratios", "Counts", "Modelled time and CCID exchanges",
        "Eight slots at once", "What a command takes beyond the line",
        "Longest APDU during a burst, with 2 subscribers (with 1)", "Growth", "Stripped sizes",
    ]
