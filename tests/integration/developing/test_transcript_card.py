"""The user's own card from a text file."""

import random
import subprocess
from pathlib import Path

import pytest

from harness import SimulatorError
from harness.apdus import IS_VERIFIED, VERIFY, echo
from harness.bare_host import block, descriptor
from harness.process import SLOTSIM

VERSION_1 = Path(__file__).with_name("version-1.transcript")
TPDU_READER = "generic," + descriptor(0x00010030)
COUNT = "8010000004"
SESSION = [
    "00A40000020001", "00A4000002000100", "00B0000000", COUNT, COUNT, IS_VERIFIED, VERIFY,
    IS_VERIFIED, echo(40), "00C0000028", "reset", IS_VERIFIED, "8010000000", "805E6A88",
]


@pytest.fixture
def card_file(tmp_path):
    """card_file(CONTENT) gives the description of a card with that transcript."""
    def write(content):
        path = tmp_path / "card.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return f"file,path={path}"
    return write


@pytest.mark.parametrize("options", [[], ["--follow"]])
@pytest.mark.parametrize("card", ["t0", "t1"])
def test_a_recorded_session_replays(sim, slotctl, card_file, card, options):
    def run():
        slotctl("wait")
        return slotctl("script", *options, "-", input="\n".join(SESSION)).stdout

    sim.plug("acr38x", card)
    recorded = run()
    sim.remove()
    slotctl("wait", "--removal")
    sim.insert(card_file(recorded))
    assert run() == recorded
    assert sim.card()["unmatched"] == []


def test_every_explanation_of_a_status_word_loads(sim, slotctl, card_file):
    commands = [
        f"805E{sw1:02X}{sw2:02X}"
        for sw1 in (*range(0x61, 0x70), 0x90, 0x91, 0x12)
        for sw2 in (0x00, *range(0x80, 0x8B), 0xC1)
    ]
    sim.plug("acr33u", "t1")
    slotctl("wait")
    recorded = slotctl("transmit", *commands).stdout
    sim.insert(card_file(recorded), at="1-1/1")
    slotctl("--slot", "1-1/1", "wait")
    assert slotctl("--slot", "1-1/1", "transmit", *commands).stdout == recorded


@pytest.mark.parametrize("card, arguments, lines", [
    ("desfire", ["transmit", "--raw", "60", "AF", "AF", "5A010000", "AF"], []),
    ("t0", ["shell"], SESSION),
], ids=["raw", "shell"])
def test_other_output_of_slotctl_replays(sim, slotctl, card_file, card, arguments, lines):
    def run(slot):
        slotctl("--slot", slot, "wait")
        return slotctl("--slot", slot, *arguments, input="\n".join(lines)).stdout

    sim.plug("acr38x", card)
    recorded = run("1-1/0")
    sim.plug("acr38x", card_file(recorded))
    assert recorded.count(">") >= 5 and run("1-2/0") == recorded


@pytest.mark.parametrize("save", [
    str.encode,
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: text.replace("\n", "\r").replace(" ", "\xa0").encode("utf-8-sig"),
    lambda text: text.replace("  ", "\t").upper().encode("utf-16-be"),
], ids=["plain", "windows", "pasted", "upper"])
def test_version_1(attach, usbip_sim, card_file, save):
    host = attach(TPDU_READER, card_file(save(VERSION_1.read_text())))
    assert host.power_on().data == "3B800181"
    assert host.power_on().data == "3B810157D7"
    host.set_parameters(1, "11 10 00 4D 00 20 00")
    exchanges = [
        ("00A4040005F00102030400", "6F078405F0010203049000"),
        ("00A4040005F001020304", "6A82"),
        ("00A4", "6A82"),
        ("00A4040005F00102030400", "6F078405F0010203049000"),
        (COUNT, "000000019000"), ("8010000000", "000000029000"), (COUNT, "000000029000"),
        ("802F00", "6300"), ("8020AABB00", "6300"), ("8020", "6D00"), ("803000", "6D00"),
        ("60", "AF04"),
    ]
    for index, (command, answer) in enumerate(exchanges):
        pcb = index % 2 << 6
        assert host.transfer(block(pcb, command)).data == block(pcb, answer), command
    assert usbip_sim.card()["unmatched"] == ["8020", "803000"]


def test_t0_gives_each_answer_once(attach, card_file):
    """A short answer cannot earn 6C xx, since the repeated command would take the next one."""
    text = "atr 3B00\n> 80100000??\n< 019000\n> 80100000??\n< 029000"
    host = attach(TPDU_READER, card_file(text))
    host.power_on()
    assert host.transfer("8010000000").data == "6101"
    assert host.transfer("00C0000001").data == "019000"
    assert host.transfer("8010000001").data == "029000"


@pytest.mark.parametrize("text, message", [
    ("", "neither an ATR nor a command"),
    ("# new\nslotsim-transcript 2", "line 2: this version needs a later slotsim"),
    ("> 00 A4\n\n> 00 B0\n< 90 00", "line 1: the command has no answer"),
    ("> 00 A4\n< 90 00\n> reset", "line 3: the command has no answer"),
    ("atr 3B 00\n< 90 00", "line 2: the answer has no command"),
    ("> 00 XX\n< 90 00", "line 1: 'XX' is not hex; write \\?\\?"),
    ("> 00 A\n< 90 00", "line 1: 'A' has half a byte"),
    ("> 0*\n< 90 00", "line 1: '0\\*' has half a byte"),
    ("> * 00 *\n< 90 00", "line 1: a command can have only one"),
    ("> 00\n< 6F 10  84 O7 90 00", "line 2: 'O7' is not hex"),
    ("> 00\n< 90 ??", "line 2: '\\?\\?' is not hex"),
    ("> 00\n<", "line 1: the answer needs"),
    ("> 00\n< 6F 10\n90 00", "line 3: '90' starts no line"),
    ("atr 3B 00\r\natr 3B 00", "line 2: the file has an ATR already"),
    ("atr " + "3B" * 65, "line 1: an ATR needs 1 to 64 bytes"),
    ('[{"sw": "9000"}]', "line 1: JSON lacks the commands"),
    ("\x1b[2J", r"line 1: '\\033\[2J' starts no line"),
    ("> 00\n< 90 00\n\0> 01", "line 3: "),
])
def test_a_bad_line_is_reported_by_number(attach, card_file, text, message):
    with pytest.raises(SimulatorError, match=message):
        attach(TPDU_READER, card_file(text))


@pytest.mark.parametrize("card, message", [
    ("file", "with path=FILE"), ("file,path=/nonexistent", "No such file"),
    ("file,path=/tmp", "not a regular file"),
])
def test_a_missing_file(attach, card, message):
    with pytest.raises(SimulatorError, match=message):
        attach(TPDU_READER, card)


def test_a_damaged_file_loads_or_names_a_line(sim, card_file):
    chance, original = random.Random(16), VERSION_1.read_bytes()
    sim.plug()
    loaded = 0
    for _ in range(300):
        text = bytearray(original)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text))
            text[at:at + chance.randint(0, 4)] = chance.choices(b"<>*? \t\n#0Ahx\0\xff", k=2)
        try:
            sim.insert(card_file(bytes(text)))
        except SimulatorError as error:
            assert "card.txt: line " in str(error)
        else:
            loaded += 1
            sim.remove()
    assert 0 < loaded < 300


def test_a_path_is_relative_to_the_caller(sim):
    sim.plug()
    command = [SLOTSIM, "insert", f"file,path={VERSION_1.name}"]
    subprocess.run(command, env=sim.env, cwd=VERSION_1.parent, check=True, capture_output=True)
    assert sim.card()["kind"] == "file"


@pytest.mark.parametrize("when, next_answer", [("before", "019000"), ("after", "029000")])
def test_a_tear(sim, client, slotctl, card_file, when, next_answer):
    sim.plug("acr40t", card_file(f"> {COUNT}\n< 019000\n> {COUNT}\n< 029000"))
    client.wait_card()
    sim.fault("pull", when=when)
    assert '"unknown"' in slotctl("--json", "transmit", COUNT, status=1).stderr
    slotctl("wait", "--removal")
    sim.insert(1)
    client.wait_card()
    assert client.apdu(COUNT) == next_answer
