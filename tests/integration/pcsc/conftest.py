"""Fixtures for the tests that go through slotd-pcscd."""

import pytest

from harness.dropins import PCSC, Pcsc
from harness.pcscd_bridge import BRIDGE, Bridge


@pytest.fixture
def start_bridge(cleanup):
    """start_bridge(DAEMON, *ARGUMENTS) starts slotd-pcscd, or skips the test."""
    def start(*arguments, **options):
        if not BRIDGE.exists():
            pytest.skip("slotd-pcscd is not built")
        bridge = Bridge(*arguments, **options)
        cleanup.callback(bridge.close)
        return bridge
    return start


@pytest.fixture
def start_stock(cleanup, tmp_path_factory):
    """start_stock(SERVER, **VARIABLES) starts a process that calls Debian's libpcsclite."""
    def start(server, **variables):
        log_path = tmp_path_factory.mktemp("agent") / "log"
        agent = Pcsc("libpcsclite.so.1", {**server.env, **variables}, log_path)
        cleanup.callback(agent.close)
        return agent
    return start


@pytest.fixture(params=["drop-in", "bridge"])
def route(request):
    """route(DAEMON) gives the environment that takes a PC/SC program to it, in each way in turn."""
    def through_bridge(daemon):
        return request.getfixturevalue("start_bridge")(daemon).env

    def through_drop_in(daemon):
        # A program that missed the drop-in must not find the machine's own pcscd.
        return {**daemon.env, **request.getfixturevalue("dropin_env"),
                "LD_LIBRARY_PATH": str(PCSC.parent),
                "PCSCLITE_CSOCK_NAME": str(daemon.socket_path.with_name("none"))}

    return through_bridge if request.param == "bridge" else through_drop_in
