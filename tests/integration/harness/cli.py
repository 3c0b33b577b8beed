"""Helpers for the tests of slotctl."""

import os
import subprocess

import pytest

from .process import SLOTCTL, TIMEOUT, assert_no_sanitizer_report


def without_privileges():
    """Returns a command prefix under which file modes apply even to root."""
    if os.geteuid() != 0:
        return []
    prefix = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    if subprocess.run([*prefix, SLOTCTL, "--version"], capture_output=True).returncode != 0:
        pytest.skip("root cannot run slotctl without its capabilities here")
    return prefix


def lone_slotctl(*arguments, status=0, socket="/nonexistent", env=os.environ, prefix=(), **options):
    """Runs slotctl with SLOTD_SOCKET set to `socket`, and checks its exit status."""
    result = subprocess.run(
        [*prefix, SLOTCTL, *map(str, arguments)], env={**env, "SLOTD_SOCKET": str(socket)},
        timeout=TIMEOUT, **{"capture_output": True, "text": True, **options},
    )
    assert_no_sanitizer_report("slotctl", result.stderr)
    assert result.returncode == status, f"slotctl {arguments}:\n{result.stdout}{result.stderr}"
    return result
