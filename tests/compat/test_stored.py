"""What users stored with a release opens whole: the same file has the same effect today."""

import functools
import json
import os
import random
import re
import subprocess

import pytest

from harness import TIMEOUT
from harness.wire import Client, code

from terminal import Terminal, changes
from versions import HERE, TODAY, output_of

#: One chip of each family that can be restored, and the options that open it for writing.
DUMPED_CHIPS = {
    "at24c02": "", "at24c32": "", "at88sc153": "", "at88sc1608": "", "sle4418": "",
    "sle4428": "--code FFFF", "sle4442": "--code FFFFFF", "sle4404": "--code FFFF",
    "at88sc102": "--code 0F0F",
}
#: State beyond the main memory, which a saved card must keep.
SAVED_STATES = {
    "sle4442": "code=123456,tries=2,protect=4-9", "sle4428": "code=1234,tries=5,protect=700",
    "at88sc153": "code=123456,tries=3,blown=cma", "at88sc1608": "seed=0123456789ABCDEF,blown=cma",
    "sle4436": "value=4711", "sle4404": "code=1234,tries=2", "at88sc102": "tries=3,blown=issuer",
}


def encodings(text):
    """A text file as editors on Linux and on Windows save it."""
    windows = text.replace("\n", "\r\n")
    return {"plain": text.encode(), "bom": windows.encode("utf-8-sig"),
            "utf-16": windows.encode("utf-16")}


def rights(terminal):
    """Acting as other users needs root."""
    terminal.folder.chmod(0o755)
    terminal.daemon.socket_path.chmod(0o666)
    for uid in (1000, 1001, 1002) if os.geteuid() == 0 else ():
        client = Client(terminal.daemon.socket_path, uid=uid)
        terminal.callback(client.close)
        yield [code(client.call(slot=slot, **{call: {}}))
               for slot in ("1-1/0", "1-3/0") for call in ("wait_card", "reset")]


def configured(version, config):
    with Terminal(version, "acr40t t1", "acr38x", "acr30u,id=1209:0030 t0",
                  config=config) as terminal:
        client = Client(terminal.daemon.socket_path)
        terminal.callback(client.close)
        slots = [client.wait_card(slot=slot) for slot in ("1-1/0", "1-3/0")]
        reader = terminal.slotsim("status", "1-1")
        return {
            "slots": [[slot.alias, slot.reader.pcsc_name] for slot in slots],
            "ignored": [each.reader.port for each in client.ok(list={}).listing.unusable],
            "settings": [reader["button_mode"], reader["voltage_sequence"]],
            "rights": list(rights(terminal)),
        }


def configuration_breaks(release, version, folder):
    shipped = (release.source / "systemd/slotd.conf").read_text()
    ours = encodings((HERE / "stored/slotd.conf").read_text())
    # The group slotd exists only where the package is installed.
    switched_on = re.sub(r"^#(?=\S)", "", shipped, flags=re.M).replace("group slotd", "group root")
    breaks = []
    for name, content in {**ours, "shipped": switched_on.encode()}.items():
        (folder / name).write_bytes(content)
        output_of(release.slotd, "--check-config", "--config", folder / name)
        check = subprocess.run([version.slotd, "--check-config", "--config", folder / name],
                               capture_output=True, text=True, timeout=TIMEOUT)
        if check.returncode or check.stderr:
            breaks.append(f"{name}: {check.stderr}")
    return breaks or changes(configured(release, ours["plain"]), configured(version, ours["plain"]))


@functools.cache
def scripted(version):
    results = {}
    with Terminal(version, "acr40t") as terminal:
        for name, content in encodings((HERE / "stored/script.txt").read_text()).items():
            terminal.insert("t1")
            start = len(terminal.record())
            (terminal.folder / name).write_bytes(content)
            status = terminal.slotctl("script", terminal.folder / name)["status"]
            steps = [entry.get("command", "reset") for entry in terminal.record()[start:]
                     if entry["type"] in ("apdu", "power-on")]
            results[name] = {"status": status, "steps": " ".join(steps)}
    return results


@pytest.fixture(scope="session")
def dumps(release, tmp_path_factory):
    """The options of `memory write` for each dump that the release made of a card in use."""
    folder, made = tmp_path_factory.mktemp("dumps"), []
    with Terminal(release, "acr38x") as terminal:
        for chip, options in DUMPED_CHIPS.items():
            terminal.insert(chip)
            card = ["--chip", chip, *options.split()]
            zones = terminal.slotctl("memory", "chips", chip)["output"][0]["zones"]
            zone = max((each for each in zones if each["kind"] == "data"), key=lambda z: z["size"])
            # The first byte of a zone may hold its access bits.
            data = b"\xFF" + random.Random(chip).randbytes(min(zone["size"], 64) - 1)
            terminal.slotsim("memory", "poke", f"offset={zone['offset']}", f"data={data.hex()}")
            for form in [], ["--hex"]:
                path = folder / "".join([chip, *form])
                terminal.slotctl("memory", "read", *card, *form, "--output", path)
                assert data in (bytes.fromhex(path.read_text()) if form else path.read_bytes())
                made.append((*card, *form, "--input", path))
    return tuple(made)


@functools.cache
def restored(version, dumps):
    results = {}
    with Terminal(version, "acr38x") as terminal:
        for options in dumps:
            terminal.insert(options[1])
            status = terminal.slotctl("memory", "write", *options)["status"]
            results[options[-1].name] = {"status": status, **terminal.slotsim("memory", "peek")}
    return results


@pytest.fixture(scope="session")
def saved_cards(release, tmp_path_factory):
    """A file of each part that the release simulates."""
    folder = tmp_path_factory.mktemp("cards")
    parts = re.search(r"^Memory cards.*\n((?:  .*\n)+)", output_of(release.slotsim, "--help"), re.M)
    with Terminal(release, "acr38x") as terminal:
        for part in parts[1].split():
            card = [part, "memory=6:CAFE", *filter(None, [SAVED_STATES.get(part)])]
            assert "error" not in terminal.insert(",".join(card), wait=False)
            assert "error" not in terminal.slotsim("memory", "save", f"file={folder / part}")
    return sorted(folder.iterdir())


def saved_card_breaks(version, saved_cards):
    breaks = []
    with Terminal(version, "acr38x", config=b"[reader *]\nignore = yes\n") as terminal:
        for path in saved_cards:
            copy = terminal.folder / path.name
            if error := terminal.insert(f"{path.name},load={path}", wait=False).get("error"):
                breaks.append(error)
                continue
            terminal.slotsim("memory", "save", f"file={copy}")
            old, new = ({path.name: json.loads(each.read_text()) | {"version": None}}
                        for each in (path, copy))
            breaks += changes(old, new)
    return breaks


def test_a_configuration_opens_whole(release, tmp_path):
    assert configuration_breaks(release, TODAY, tmp_path) == []


def test_a_script_opens_whole(release):
    assert all(result["status"] == 0 for result in scripted(release).values())
    assert changes(scripted(release), scripted(TODAY)) == []


def test_a_dump_opens_whole(release, dumps):
    assert [name for name, result in restored(release, dumps).items() if result["status"]] == []
    assert changes(restored(release, dumps), restored(TODAY, dumps)) == []


def test_a_simulated_card_opens_whole(saved_cards):
    assert saved_card_breaks(TODAY, saved_cards) == []


@pytest.mark.parametrize("edit, complaint", [
    ("s/^hold-limit/gone/", "plain: "), ("/^alias/s/customer/other/; /^slots/d", "slots[0][0]"),
    ("/^voltage/d", "settings[1]"),
])
def test_the_check_of_configurations_can_fail(release, broken, edit, complaint, tmp_path):
    version = broken("slotd", f"""LC_ALL=C sed -i '{edit}' "${{@: -1}}"; exec "$real" "$@" """)
    assert complaint in "\n".join(configuration_breaks(release, version, tmp_path))


def test_the_check_of_scripts_can_fail(release, broken):
    version = broken("slotctl", """[[ $2 == script ]] && sed -i /^RESET/d "$3"
        exec "$real" "$@" """)
    assert "plain.steps" in "\n".join(changes(scripted(release), scripted(version)))


def test_the_check_of_dumps_can_fail(release, broken, dumps):
    version = broken("slotctl", """[[ $3 == write ]] || exec "$real" "$@"
        head -c 6 "${@: -1}" | "$real" "${@:1:$#-1}" -""")
    assert "at24c02.data" in changes(restored(release, dumps[:1]), restored(version, dumps[:1]))[0]


def test_the_check_of_simulated_cards_can_fail(broken, saved_cards):
    version = broken("slotsim", """[[ $3 == insert ]] && sed '/error_counter/s/0./07/' \\
        "${5#*=}" >"$2.card" && set -- "${@:1:4}" "${5%%=*}=$2.card"; exec "$real" "$@" """)
    cards = [path for path in saved_cards if path.name == "sle4442"]
    assert "sle4442.error_counter" in saved_card_breaks(version, cards)[0]
