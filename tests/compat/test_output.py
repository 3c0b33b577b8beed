"""Every JSON key and metric of a release is still printed, and its programs still work."""

import re

import pytest

from harness import TIMEOUT
from harness.streams import Lines

from terminal import Terminal, changes, leaves
from tour import tour
from versions import TODAY, output_of

#: Results that a program acts on, and that are the same in every run.
STABLE = re.compile(r"^(?!doctor\.).*(?<!errors\[\d\])\."
                    r"(status|sw|atr|code|outcome|value|done|present|protocol|chip)$"
                    r"|^(transmit|memory read|reader escape).*\.data$")


def keys(results):
    """Each key with the type of its value, whatever its place in a list."""
    return {(re.sub(r"\[\d+\]", "[]", path), type(value).__name__)
            for path, value in leaves(results)}


def lost_keys(old, new):
    """A key that was null may have gained a value."""
    now = keys(new)
    return [f"{path} ({kind})" for path, kind in sorted(keys(old) - now)
            if kind != "NoneType" or not any(other.startswith(path) for other, _ in now)]


def output_breaks(release, version):
    (old, old_simulator), (new, new_simulator) = tour(release), tour(version)
    stable = {path: value for path, value in leaves(old) if STABLE.search(path)}
    return (lost_keys(old, new) + lost_keys(old_simulator, new_simulator)
            + changes(stable, dict(leaves(new))))


def metrics(version):
    """The type of each metric, and the labels of each series."""
    text = tour(version)[0]["metrics"]["output"][0]["text"]
    series = re.findall(r"^(\w+)(\{.*\})? ", text, re.M)
    return {*re.findall(r"^# TYPE (.*)", text, re.M),
            *(name + re.sub(r'="[^"]*"', "", labels) for name, labels in series)}


def example_output(version):
    with Terminal(version, "acr40t") as terminal:
        terminal.slotctl("wait", "--removal", "--slot", "1-1/0")
        watcher = terminal.daemon.spawn(program=version.examples / "watch-events")
        events = Lines(watcher.stdout)
        output = [events.next()]
        terminal.insert("t1")
        output += [events.next(), events.next()]
        reader = terminal.daemon.spawn(program=version.examples / "read-card")
        return [*output, re.sub(r"\b\w\w ", "XX ", "".join(reader.communicate(timeout=TIMEOUT)))]


def old_programs(release, library, daemon=TODAY):
    version = daemon.mixed(slotctl=release.slotctl, examples=release.examples, libslotd=library)
    loaded = output_of("env", f"LD_LIBRARY_PATH={library.parent}", "ldd", version.slotctl)
    assert f"=> {library} " in loaded
    return version


def test_the_tour_works_on_the_release(release):
    """A step that failed by mistake would compare nothing but its error."""
    slotctl, slotsim = tour(release)
    errors = {message["error"]["code"] for result in slotctl.values()
              for message in result.get("messages", []) if "error" in message}
    assert errors >= {"busy", "no_card", "usage", "wrong_code"}
    assert [line for line, result in slotctl.items() if result["status"] == 2] == ["transmit 00"]
    assert [line for line, result in slotsim.items() if "error" in result] == []


def test_old_keys_are_printed(release):
    assert output_breaks(release, TODAY) == []


def test_old_metrics_are_printed(release):
    assert metrics(release) - metrics(TODAY) == set()


@pytest.mark.parametrize("library", ["old", "new"])
def test_old_programs_work_on_the_new_daemon(release, library):
    version = old_programs(release, (release if library == "old" else TODAY).libslotd)
    assert output_breaks(release, version) == []
    assert example_output(version) == example_output(release)


def test_the_checks_of_slotctl_can_fail(release, broken):
    version = broken("slotctl", """[[ $2 == trace ]] && exec "$real" "$@"
        "$real" "$@" | sed -E 's/"bit_rate"/"rate"/; s/("sam": ?)false/\\10/g
                               s/_commands_total/_apdus_total/g; s/,kind=/,code=/g'""")
    breaks = output_breaks(release, version)
    assert {f"wait --slot 1-1/0.output[].{key}" for key in ("bit_rate (int)", "sam (bool)")} <= {
        *breaks}
    assert metrics(release) - metrics(version) == {
        "slotd_commands_total counter", "slotd_commands_total{slot}",
        "slotd_errors_total{slot,kind}",
    }


def test_the_check_of_slotsim_can_fail(release, broken):
    version = broken("slotsim", """[[ $3 == --record ]] && exec "$real" "$@"
        "$real" "$@" | sed 's/"power_ons"/"resets"/'""")
    assert "counters 1-1.power_ons (int)" in output_breaks(release, version)


def test_the_check_of_old_programs_can_fail(release, tmp_path):
    """The library is today's, but for one call that an old program can no longer rely on."""
    library = tmp_path / "libslotd.so.1"
    content = TODAY.libslotd.read_bytes()
    library.write_bytes(content.replace(b"slotd_wait_card\0", b"slotd_wait_gone\0"))
    version = old_programs(release, library)
    assert "undefined symbol: slotd_wait_card" in example_output(version)[-1]
