"""The versions of slotd that are compared: today's build, and each release built from history."""

import dataclasses
import shutil
import subprocess
from pathlib import Path

from harness import BUILD

HERE = Path(__file__).parent
CHECKOUT = HERE.parents[1]
CACHE = CHECKOUT / "build/compat"
RELEASES = [line for line in (HERE / "releases.txt").read_text().splitlines() if line[:1].isalnum()]


@dataclasses.dataclass(frozen=True)
class Version:
    """Where a version's parts are. `mixed` takes some of them from elsewhere."""

    source: Path
    build: Path
    slotd: Path
    slotctl: Path
    slotsim: Path
    examples: Path
    libslotd: Path

    @classmethod
    def at(cls, source, build):
        return cls(source, build, build / "daemon/slotd", build / "client/cli/slotctl",
                   build / "tests/simulator/slotsim", build / "client/examples",
                   build / "client/lib/libslotd.so.1")

    def mixed(self, **parts):
        return dataclasses.replace(self, **parts)


TODAY = Version.at(CHECKOUT, BUILD)


def output_of(*command, **options):
    """Runs a tool that must succeed."""
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            **options)
    assert result.returncode == 0, f"{command} failed:\n{result.stdout}{result.stderr}"
    return result.stdout


def is_available(commit):
    if (CACHE / commit / "complete").exists():
        return True
    lookup = ["git", "-C", CHECKOUT, "cat-file", "-e", f"{commit}^{{commit}}"]
    return shutil.which("git") and subprocess.run(lookup, capture_output=True).returncode == 0


def build_release(commit):
    """A commit never changes, so a build that was completed is kept."""
    folder = CACHE / commit
    version = Version.at(folder / "source", folder / "build")
    if not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        version.source.mkdir(parents=True)
        output_of("git", "-C", CHECKOUT, "archive", "--output", folder / "source.tar", commit)
        output_of("tar", "-xf", folder / "source.tar", "-C", version.source)
        output_of("meson", "setup", version.build, version.source, "-Doptimization=0",
                  "-Dtests=false", "-Dman=disabled")
        output_of("ninja", "-C", version.build)
        (folder / "source.tar").unlink()
        (folder / "complete").touch()
    return version
