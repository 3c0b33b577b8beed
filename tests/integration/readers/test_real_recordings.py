"""Traffic of real readers, played to the daemon. A departure from it fails the test.

The recordings are not in this repository. Each names its source. Most are excerpts of what another
host said, so a test first leads the daemon to the point at which the excerpt starts.
"""

import pytest

from harness.apdus import SERIAL
from harness.bare_host import descriptor
from harness.real_data import DESCRIPTOR_LIST
from harness.wire import answers, code, commands, kind, outcome, pb

RECORDINGS = DESCRIPTOR_LIST.parent / "recordings"
JAVA_CARD = "3BFA1800008131FE454A546178436F72655631B2"

pytestmark = pytest.mark.skipif(not RECORDINGS.is_dir(), reason=f"{RECORDINGS} is missing")


@pytest.fixture
def play(sim, start_daemon, connect):
    """play(NAME, ...) gives a client. The whole recording must have been played at the end."""
    def start(name, *options, card=None, settings=""):
        start_daemon(f"[reader *]\n{settings}\n")
        client = connect()
        client.ok(subscribe={})
        reader = ",".join(["replay", f"file={RECORDINGS / name}.txt", *options])
        sim.plug(reader, *([card] if card else []))
        return client

    yield start
    replay = sim.reader()["replay"]
    assert replay["played"] == replay["total"] and sim.counters()["usb_resets"] == 0, replay


@pytest.mark.parametrize("name, options, card, exchanges", [
    ("gemalto-twin-case-1", [], "t0", {"80300000": "9000"}),
    ("thales-shield-case-1", [], "t1", {"80300000": "9000"}),
    ("yubikey-neo-get-data", [], "t1", {"00CB3FFF055C035FC10A": "6A82"}),
    ("acr33u-padded-reply", [], "t0", {"00A40904043F00D003": "6127"}),
    ("acr122u-direct-transmit", [], "t1", {
        "FF0000000BD408630280630380630544": "D5099000",
        "FF00000006D43205000102": "D5339000",
        "FF00000004D44A0100": "D54B009000",
    }),
    # The other host's power-on between these two leaves the voltage to the reader.
    ("acr122u-216-reader-commands", ["to=7"], "t1", {"FF00480000": b"ACR122U216".hex().upper()}),
    ("acr122u-216-reader-commands", ["from=10"], "t1", {
        "FF00517F00": "907F", "FF00400E0400000000": "9002",
    }),
], ids=lambda each: each if isinstance(each, str) else "")
def test_apdus_get_their_answers(play, name, options, card, exchanges):
    client = play(name, *options, card=card)
    client.next_event("CARD_READY")
    for apdu, answer in exchanges.items():
        assert client.apdu(apdu, slot="1-1/0") == answer


@pytest.mark.parametrize("name, card, apdu, error, words", [
    ("acr122u-empty-reply", "t1", "A0A40000027F10", "READER", "no status word"),
    ("broadcom-5880-cut-short", "t0", "8034010000", "READER", "length"),
    ("kobil-foreign-sequence", "t1", "8012018000FFFF" + bytes(range(256)).hex() * 255 + "00" * 255,
     "NOT_SUPPORTED", "not supported"),
], ids=["empty", "cut short", "foreign"])
def test_a_bad_reply_is_an_error_and_no_answer(play, name, card, apdu, error, words):
    # The other host sent the KOBIL pieces of 524 bytes, which is two less than its row allows.
    options = [descriptor(0x406BA, max_message=534)] if name.startswith("kobil") else []
    client = play(name, *options, card=card)
    client.next_event("CARD_READY")
    reply = client.call(transmit=commands(apdu), slot="1-1/0")
    assert (code(reply), answers(reply)) == (error, []) and words in reply.error.message
    assert outcome(reply) == ("NOT_SENT" if name.startswith("kobil") else "UNKNOWN")
    client.wait_card(slot="1-1/0")
    assert client.apdu(SERIAL, slot="1-1/0") == "000000019000"


def test_a_memory_card_in_an_acr38(play):
    slot = play("acr38-memory-card").next_event("CARD_READY").slot
    assert slot.memory_card and slot.atr.hex() == "3b041704ffff"


def test_a_card_that_answers_only_at_5_volts(play):
    slot = play("gemalto-twin-5v-card", settings="voltage = rising").next_event("CARD_READY").slot
    assert slot.atr.hex() == "3b29008072a4456400000000"


def test_a_t1_card_is_brought_up_as_libccid_does(play):
    slot = play("gemalto-ct40-t1-start").next_event("CARD_READY").slot
    assert (slot.atr.hex().upper(), slot.protocol) == (JAVA_CARD, pb.PROTOCOL_T1)


def test_a_whole_t1_session(play):
    """Before line 16, libccid tries a Gemalto escape, and pcscd powers the card off again."""
    client = play("gemalto-twin-t1-session", "from=16")
    client.next_event("CARD_READY")
    assert answers(client.ok(transmit=commands("A000000062010100", raw=True))) == ["6700"]
    client.ok(reset={"disposition": pb.DISPOSITION_POWER_OFF})


def test_a_card_in_a_specific_mode_that_is_too_fast_gets_a_warm_reset(play):
    """The first exchange is libccid's attempt at a rate that slotd knows the reader to lack."""
    slot = play("alcor-au9560-specific-mode", "from=8").next_event("CARD_READY").slot
    assert slot.atr[2] == 0x18 and slot.bit_rate <= 200000


def test_a_card_that_lost_its_power_in_a_suspend_has_not_left(sim, play):
    client = play("alcor-au9540-resume", "paused", card="t1")
    first = client.next_event("CARD_READY").slot
    client.apdu(SERIAL)
    sim.resume()
    sim.suspend(keep_power=True)
    again = client.next_event("CARD_RESET").slot
    assert again.card_id != first.card_id and again.insertion_id == first.insertion_id
    assert client.apdu(SERIAL) == "000000019000"
    assert "CARD_REMOVED" not in map(kind, client.events)
    assert "5003" in [entry["bytes"] for entry in sim.record("notice")[1:]]


def test_an_escape_that_the_reader_lacks(play):
    client = play("gemalto-pinpad-escape-refused")
    client.next_event("READER_ADDED")
    reply = client.call(escape={"data": b"h" + b"0123456789ABCDEF" * 2})
    assert (code(reply), reply.error.reader_error) == ("READER", "BAD_PARAMETER")
