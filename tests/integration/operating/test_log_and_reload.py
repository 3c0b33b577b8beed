"""Neither the log nor the configuration can hold the daemon up."""

import fcntl
import os
import re
import signal
import subprocess

from harness import TIMEOUT, wait_until
from harness.process import SLOTD
from harness.streams import Lines
from harness.wire import Client, code, commands

GONE = "[access user no-such-user]\nallow = all\n"


def check_config(tmp_path, text):
    (tmp_path / "slotd.conf").write_text(text)
    return subprocess.run([SLOTD, "--check-config", "--config", tmp_path / "slotd.conf"],
                          capture_output=True, text=True)


def test_an_unread_log_drops_messages_and_says_so_later(sim, daemon, cleanup):
    daemon.stop()
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
    log = Lines(cleanup.enter_context(open(reading)))
    cleanup.callback(os.close, writing)
    slotd = daemon.spawn("--socket", daemon.socket_path, program=SLOTD, env=sim.env, stderr=writing)
    while "is ready" not in log.next():
        pass

    for _ in range(200):
        client = Client(daemon.socket_path, hello=False)
        client.socket.sendall(b"\xFF" * 4)
        while client.receive():
            pass
        client.close()
    metric = re.search(r"^slotd_log_dropped_total (\d+)", daemon.slotctl("metrics").stdout, re.M)
    assert os.get_blocking(writing)

    # A notice may fit into the pipe where a message does not, so there can be several.
    kept = dropped = 0
    while kept + dropped < 200:
        notice = re.match(r"slotd: (\d+) messages were dropped", log.next())
        kept, dropped = kept + (not notice), dropped + (int(notice[1]) if notice else 0)
    assert 0 < dropped == int(metric[1]) == 200 - kept
    slotd.terminate()
    assert slotd.wait(TIMEOUT) == 0


def test_a_slow_reload_holds_up_neither_clients_nor_the_stop(sim, start_daemon):
    """A FIFO stalls the thread that also looks the users up."""
    sim.plug("acr40t", "t1")
    daemon = start_daemon("")
    daemon.config_path.unlink()
    os.mkfifo(daemon.config_path)

    def start_reload():
        os.kill(daemon.pid, signal.SIGHUP)
        daemon.wait_notification("RELOADING=1")

    start_reload()
    with open(daemon.config_path, "w") as stalled:
        daemon.slotctl("transmit", "8010000004")
        stalled.write("[slot 1-1/0]\nalias = outdated\n")
        daemon.config_path.unlink()
        daemon.config_path.write_text("[slot 1-1/0]\nalias = latest\n")
        start_reload()
    daemon.wait_notification("READY=1")
    assert daemon.json("list")[0]["alias"] == "latest"

    daemon.config_path.unlink()
    os.mkfifo(daemon.config_path)
    start_reload()
    daemon.stop()


def test_a_rule_for_a_removed_user_warns_and_opens_nothing(sim, start_daemon, connect, tmp_path):
    checked = check_config(tmp_path, GONE)
    assert checked.returncode == 1 and ":1: there is no user 'no-such-user'" in checked.stderr

    sim.plug("acr40t", "t1")
    daemon = start_daemon(GONE)
    assert "there is no user 'no-such-user'" in daemon.log
    stranger = connect(uid=4711)
    assert code(stranger.call(transmit=commands("8010000004"))) == "DENIED"
    daemon.reload(GONE + "[access user 4711]\nallow = transmit\n")
    wait_until(lambda: "configuration reloaded" in daemon.log)
    stranger.apdu("8010000004")


def test_an_unknown_model_is_reported_with_the_known_ones(tmp_path):
    assert check_config(tmp_path, "[reader 1-1]\nmodel = ACR39U\n").returncode == 0
    checked = check_config(tmp_path, "[reader 1-1]\n\nmodel = acr99\n")
    assert checked.returncode == 1
    assert re.search(r":3: unknown model 'acr99'; use .*acr40t", checked.stderr)
