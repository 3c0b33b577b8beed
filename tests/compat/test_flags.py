"""Every command and flag that a release's help names is still accepted."""

import os
import re
import subprocess

import pytest

from harness import TIMEOUT
from versions import TODAY, output_of


def commands(release, program):
    """The words of each command, beginning with no command at all."""
    text = output_of(getattr(release, program), "--help")
    section = re.search(r"^Commands.*\n((?:  .*\n)+)", text, re.M)
    pattern = r"^  (\S+(?: \S+)?)  " if program == "slotctl" else r"^  (\S+)"
    return [[], *map(str.split, re.findall(pattern, section[1] if section else "", re.M))]


def usages(release, program):
    """Each command alone, and with each of its flags."""
    for command in commands(release, program):
        yield command
        if command and program == "slotsim":
            continue
        text = output_of(getattr(release, program), *command, "--help")
        for flag, value in re.findall(r"^  (--[\w-]+)( \S+)?(?:  |$)", text, re.M):
            # The help follows every flag below, and slotctl repeats its global flags in each help.
            if flag not in ("--help", "--version") and not (command and flag == "--json"):
                yield [*command, flag, *["0"] * bool(value)]


def refused_usages(release, version, program, folder):
    """The programs read their flags before they print the help, and then do nothing more.

    A flag that has come to need a value swallows --help, and the version is printed in its place.
    """
    def prints(start, *words):
        result = subprocess.run(
            [getattr(version, program), *words], capture_output=True, text=True, timeout=TIMEOUT,
            env={**os.environ, "SLOTD_SOCKET": str(folder / "none")},
        )
        return result.returncode == 0 and result.stdout.startswith(start)

    refused = [" ".join(words) for words in usages(release, program)
               if not prints("Usage:", *words, "--help", "--version")]
    return refused + [flag for flag, start in (("-h", "Usage:"), ("--version", f"{program} "))
                      if not prints(start, flag)]


@pytest.mark.parametrize("program", ["slotd", "slotctl", "slotsim"])
def test_old_flags_are_accepted(release, program, tmp_path):
    assert refused_usages(release, TODAY, program, tmp_path) == []


@pytest.mark.parametrize("program, word, replacement, refused", [
    ("slotd", "--config", "--gone", ["--config 0"]),
    ("slotd", "--check-config", "--config", ["--check-config"]),
    ("slotctl", "--unmasked", "--gone", ["trace --unmasked"]),
    ("slotsim", "--real-time", "--gone", ["--real-time"]),
    ("slotsim", "replug", "gone", ["replug"]),
])
def test_the_check_can_fail(release, broken, program, word, replacement, refused, tmp_path):
    version = broken(program, f'exec "$real" "${{@/#{word}/{replacement}}}"')
    assert refused_usages(release, version, program, tmp_path) == refused
