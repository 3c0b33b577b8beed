"""Fixtures for every integration test. What a test starts is stopped and checked when it ends."""

import contextlib
import os
import signal
import tempfile
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import Daemon, Pcscd, Simulator  # noqa: E402
from harness.bare_host import Acr30Host, CcidHost  # noqa: E402
from harness.dropins import PCSC, Pcsc, sanitizer_env  # noqa: E402
from harness.wire import Client  # noqa: E402

# A shell starts a background job with SIGINT ignored, and the programs under test would inherit it.
signal.signal(signal.SIGINT, signal.default_int_handler)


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
def connect(sim, cleanup):
    """connect(program="test", hello=True, uid=None, groups=()) gives a client of the daemon."""
    def start(*arguments, **options):
        path = sim.folder / "slotd.sock"
        if options.get("uid") is not None:
            if os.geteuid() != 0:
                pytest.skip("acting as another user needs root")
            path.chmod(0o666)
        client = Client(path, *arguments, **options)
        cleanup.callback(client.close)
        return client
    return start


@pytest.fixture
def client(daemon, connect):
    """A client of `daemon` that speaks the wire protocol."""
    return connect()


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


@pytest.fixture
def dropin_env():
    """What programs need beside a daemon's `env` to load the drop-ins. Skips if there are none."""
    if not PCSC.exists():
        pytest.skip("the drop-in libraries are not built")
    return sanitizer_env()


@pytest.fixture
def start_pcsc(dropin_env, cleanup, tmp_path_factory):
    """start_pcsc(DAEMON, library=PCSC, **VARIABLES) starts a process that calls a drop-in."""
    def start(daemon, library=PCSC, **variables):
        log_path = tmp_path_factory.mktemp("agent") / "log"
        agent = Pcsc(library, {**daemon.env, **dropin_env, **variables}, log_path)
        cleanup.callback(agent.close)
        return agent
    return start


@pytest.fixture(scope="session")
def usbip_sim():
    """One simulator that serves USB/IP, shared for speed by the tests that use `attach`."""
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as folder:
        with contextlib.closing(Simulator(Path(folder), "--usbip", "0")) as simulator:
            yield simulator


@pytest.fixture
def attach(usbip_sim, cleanup):
    """attach(READER, *CARDS) plugs a reader into `usbip_sim` and returns a bare host for it."""
    def unplug_all():
        usbip_sim.clear()
        for reader in usbip_sim.command("status")["readers"]:
            usbip_sim.unplug(reader["port"])
        assert usbip_sim.take_violations() == []

    def plug(reader, *cards):
        host_class = Acr30Host if reader.startswith("acr30u") else CcidHost
        host = host_class(usbip_sim.usbip_port, usbip_sim.plug(reader, *cards))
        cleanup.callback(host.close)
        return host

    cleanup.callback(unplug_all)
    return plug
