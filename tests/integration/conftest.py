"""Fixtures for every integration test. What a test starts is stopped and checked when it ends."""

import contextlib
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Daemon, Pcscd, Simulator  # noqa: E402


@pytest.fixture
def cleanup():
    """An ExitStack. Its callbacks run in reverse order, so hosts stop before their bus."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def start_simulator(cleanup):
    """start_simulator(*ARGUMENTS, record=True), for when the `sim` fixture will not do."""
    def start(*arguments, **options):
        # pytest's own folders can be too deep for a socket's address.
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="t", dir="/tmp")))
        folder.chmod(0o755)
        simulator = Simulator(folder, *arguments, **options)
        cleanup.callback(simulator.close)
        return simulator
    return start


@pytest.fixture
def sim(start_simulator):
    """A bus with nothing plugged in."""
    return start_simulator()


@pytest.fixture
def start_daemon(sim, cleanup):
    """start_daemon(config=None, arguments=(), env=None) starts slotd on `sim`."""
    def start(*arguments, **options):
        daemon = Daemon(sim, *arguments, **options)
        cleanup.callback(daemon.close)
        return daemon.start()
    return start


@pytest.fixture
def daemon(start_daemon):
    """slotd on `sim`, without a configuration file."""
    return start_daemon()


@pytest.fixture
def slotctl(daemon):
    """slotctl(*ARGUMENTS, status=0) as a client of `daemon`."""
    return daemon.slotctl


@pytest.fixture
def start_pcscd(sim, cleanup):
    """start_pcscd(*ARGUMENTS) starts Debian's pcscd on `sim`, or skips the test."""
    def start(*arguments):
        if obstacle := Pcscd.obstacle():
            pytest.skip(obstacle)
        pcscd = Pcscd(sim, *arguments)
        cleanup.callback(pcscd.close)
        return pcscd
    return start
