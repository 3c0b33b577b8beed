"""slotctl with standard streams that are closed, abandoned, empty or redirected."""

import os

import pytest

from harness import TIMEOUT
from harness.streams import Lines

INCREMENT = "8010000004"


@pytest.fixture
def card(sim, daemon):
    sim.plug("acr38x", "t1")
    daemon.slotctl("wait")


def test_an_idle_stream_ends_when_its_reader_goes(daemon, card):
    for command in (["monitor"], ["trace"], ["trace", "--pcap", "-"]):
        client = daemon.spawn(*command)
        Lines(client.stderr).next()
        client.stdout.close()
        assert client.wait(TIMEOUT) == 0


def test_a_closed_pipe_does_not_cut_a_transaction_short(sim, daemon, card):
    client = daemon.spawn("script", "-")
    client.stdout.close()
    # Enough to overflow the output's buffer several times.
    client.stdin.write("80EA00FF00\n" * 20 + INCREMENT)
    client.stdin.close()
    assert (client.wait(TIMEOUT), client.stderr.read()) == (0, "")
    assert sim.card()["counter"] == 1


def test_results_for_a_closed_output_do_not_go_to_the_daemon(daemon, card):
    result = daemon.slotctl("--json", "transmit", INCREMENT, status=1,
                            preexec_fn=lambda: os.close(1))
    assert "the command ran, but its result could not be written" in result.stderr


def test_memory_commands_in_a_pipeline(sim, daemon, tmp_path):
    sim.plug("acr38x", "sle4442")
    daemon.slotctl("wait")
    refusal = daemon.slotctl("memory", "present-code", "--chip", "sle4442", "--code", "-",
                             input="", status=2)
    assert "no code came on standard input" in refusal.stderr

    log = tmp_path / "log"
    log.write_text("earlier\n")
    with log.open("a") as output:
        daemon.slotctl("memory", "read", "--chip", "sle4442", "--length", 2, "--hex", "--output",
                       "/dev/stdout", capture_output=False, stdout=output)
    assert log.read_text() == "earlier\nA2 13\n"
