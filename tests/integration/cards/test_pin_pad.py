"""PINs that are typed at the reader."""

import struct

import pytest

from harness.apdus import IS_VERIFIED, SERIAL, VERIFY
from harness.bare_host import descriptor
from harness.real_data import DESCRIPTOR_LIST, real_reader
from harness.wire import answers, code, commands, outcome

RECORDINGS = DESCRIPTOR_LIST.parent / "recordings"
SELECT_BANK = "00A4040007A000000003101000"
CRC_CARD = "card,atr=3B80817120450114"
TPDU, EXTENDED = "acr38x,pin-pad", "generic,pin-pad"
SHORT = f"generic,pin-pad,{descriptor(0x204B0)}"


def with_apdu(header, apdu):
    apdu = bytes.fromhex(apdu)
    return bytes.fromhex(header) + bytes(3) + struct.pack("<I", len(apdu)) + apdu


def verify(apdu="00200000", conditions="02", timeout="1E"):
    """4 to 8 digits in ASCII, without padding."""
    header = f"{timeout} 00 820000 0804 {conditions} 01 0904 00"
    return {"structure": with_apdu(header, apdu)}


def modify(messages="03", conditions="02"):
    header = f"1E 00 820000 0000 0804 03 {conditions} {messages} 0904 000102"
    return {"modify": True, "structure": with_apdu(header, "00240000")}


def sent(sim, message_type="69"):
    return [each["bytes"][20:] for each in sim.record("command")
            if each["bytes"][:2] == message_type]


@pytest.fixture
def present(sim, client):
    def plug(reader, card):
        return client.wait_card(slot=sim.plug(reader, card) + "/0")
    return plug


@pytest.fixture
def enter(sim, client):
    """Returns the status word, or the error's name and the reader's."""
    def type_keys(request, *keys):
        sim.keys(*keys)
        reply = client.call(enter_pin=request, epoch=1)
        if code(reply) == "OK":
            return answers(reply)[0]
        assert outcome(reply) == "NOT_SENT"
        return f"{code(reply)} {reply.error.reader_error}".strip()
    return type_keys


@pytest.mark.parametrize("reader, card", [
    (TPDU, "t0"), (TPDU, "t1"), (TPDU, f"{CRC_CARD},wtx=2,ifs-request=40"),
    (SHORT, "t0"), (SHORT, "t1"), (EXTENDED, "t1,wtx=2"),
    (f"{TPDU},pin-status-words", "t1"), (SHORT, "t0,busy=20,busy-ins=20"),
])
def test_verify_and_modify_at_every_level(sim, client, present, enter, reader, card):
    assert {"pin-verify", "pin-modify"} <= set(present(reader, card).reader.features)
    for request, keys, result in (
        (verify(), ["timeout"], "PIN_NOT_ENTERED PIN_TIMEOUT"),
        (verify(), ["9999"], "63C2"),
        (verify(), ["cancel"], "PIN_NOT_ENTERED PIN_CANCELLED"),
        (verify(), ["12"], "6403"),
        (verify(), ["1234"], "9000"),
        (modify(), ["1234", "567890", "567899"], "PIN_NOT_ENTERED PIN_MISMATCH"),
        (modify(), ["1234", "567890", "567890"], "9000"),
        (verify(), ["567890"], "9000"),
    ):
        assert enter(request, *keys) == result
        assert client.apdu(SERIAL, epoch=1) == "000000019000"
    assert client.apdu(IS_VERIFIED) == "9000"
    assert not any("31323334" in entry["bytes"] for entry in sim.record("command", "reply"))


def test_a_damaged_block_never_makes_the_host_send_the_empty_apdu(sim, client, present, enter):
    present(TPDU, "t1")
    sim.fault("garbled", when="before")
    assert enter(verify(), "1234") == "CARD_PROTOCOL"
    assert (sim.apdus(), sent(sim, "6F")[2:]) == ([], [])
    sim.fault("garbled")
    assert enter(verify(), "1234") == "9000"
    assert (len(sim.apdus()), client.apdu(IS_VERIFIED, epoch=1)) == (1, "9000")


def test_only_an_entered_pin_makes_a_request_unrepeatable(sim, client, present):
    present(EXTENDED, "t1")
    sim.keys("timeout")
    assert client.call(enter_pin=verify()).error.repeatable
    sim.keys("1234")
    sim.fault("mute", when="after")
    reply = client.call(enter_pin=verify())
    assert (code(reply), outcome(reply), reply.error.repeatable) == ("CARD_MUTE", "UNKNOWN", False)
    assert len(sent(sim)) == 2


def test_what_cannot_work_is_refused_unsent(sim, client, present):
    present(TPDU, "card,atr=3B8081111000")  # an IFSC of 16
    good = verify()["structure"]
    for structure in b"", good[:-1], good + b"\0", good[:2] + b"\x83" + good[3:]:
        assert code(client.call(enter_pin={"structure": structure})) == "INVALID"
    assert code(client.call(enter_pin=modify(messages="04"))) == "INVALID"
    assert code(client.call(enter_pin=verify("002000000F" + "FF" * 15))) == "NOT_SUPPORTED"
    for reader in "acr38x", "acr33u", "acr30u", "generic,pin-pad,id=03f0:0036":
        slot = present(reader, "t1")
        assert "pin-verify" not in slot.reader.features
        assert code(client.call(enter_pin=verify(), slot=slot.name)) == "NOT_SUPPORTED"
    assert sent(sim) == []


def test_a_refusal_by_the_reader_leaves_the_session_alone(client, present, enter):
    present(TPDU, "t1")
    assert enter(verify("80EE0000"), "1234") == "READER BAD_PARAMETER"
    assert client.apdu(SERIAL, epoch=1) == "000000019000"


@pytest.mark.parametrize("options, asked", [
    ("pin-all-indexes", 2), ("pin-features", 1), ("pin-features,pin-all-indexes", 1),
])
def test_gemaltos_dialects(sim, present, enter, options, asked):
    present(f"{EXTENDED},id=08e6:34c2,pin-conditions=2,{options}", "t1")
    assert enter(modify(messages="01", conditions="03"), "1234", "5678", "5678") == "9000"
    assert (sent(sim, "6B"), len(sent(sim))) == (["6A"], asked)


def test_the_escapes_that_some_pads_need_first(sim, client, present, enter):
    present(f"{EXTENDED},id=08e6:3478", "t1")
    assert enter(verify(), "1234") == "9000"
    prompts, = sent(sim, "6B")
    assert (prompts[:10], len(prompts) // 2) == ("B2A0004D4C", 5 + 10 * 16)

    # This pad would pad the PIN without its escape, and so spend a try.
    slot = present(f"{EXTENDED},id=04e6:e003", "t1")
    assert code(client.call(enter_pin=verify(), slot=slot.name)) == "NOT_SUPPORTED"
    assert (sent(sim, "6B")[1:], len(sent(sim))) == (["800200"], 1)


@pytest.mark.parametrize("name, row, option", [
    ("hp-keyboard-verify-timeout", "HP_kus-0133", "id=1209:0003"),  # Its own ID hides the pad.
    ("gemalto-ezio-verify-refused", "Gemalto_Ezio_Shield_PinPad", "pin-conditions=2"),
])
def test_recordings_of_real_pads(sim, client, present, enter, name, row, option):
    present(real_reader(row, option), "t1")
    lines = (RECORDINGS / f"{name}.txt").read_text().splitlines()
    control, command, reply = (
        bytes.fromhex(next(line for line in lines if line.startswith(start))[len(start):])
        for start in ("# control:", ">", "<"))
    client.apdu(SERIAL)  # The HP keyboard's block is the session's second.
    assert enter({"structure": control}, "timeout") == "PIN_NOT_ENTERED PIN_TIMEOUT"

    records = [bytes.fromhex(each["bytes"]) for each in sim.record("command", "reply")]
    first = next(i for i, each in enumerate(records) if each[0] == 0x69)
    for ours, real in zip(records[first:], (command, reply)):
        assert ours[:6] + ours[7:] == real[:6] + real[7:]
    assert client.apdu(SERIAL, epoch=1) == "000000019000"


def test_waiting_for_the_keys_is_neither_idling_nor_a_slow_command(sim, start_daemon, connect):
    start_daemon("[daemon]\nidle-limit = 100ms\ncommand-timeout = 400ms\n")
    till, other = connect(), connect()
    sim.plug(TPDU, "t1")
    till.wait_card()
    transaction = till.begin()
    entering = till.send(enter_pin=verify(), transaction=transaction)
    asking = till.send(transmit=commands(IS_VERIFIED), transaction=transaction)
    sim.wait("held")
    assert code(other.call(transmit=commands(SERIAL), wait_timeout_ms=700)) == "BUSY"
    sim.keys("1234")
    assert answers(till.reply(entering)) + answers(till.reply(asking)) == ["9000", "9000"]


def test_a_pseudo_apdu_for_the_keypad_gets_the_keypads_time(sim, start_daemon, connect):
    start_daemon("[daemon]\ncommand-timeout = 400ms\n")
    sim.plug(EXTENDED, "t1")
    client = connect()
    client.wait_card()
    sim.fault("delay", ms=600)
    assert client.apdu("FFC2010601AA", epoch=1) == "6E00"


def test_a_client_that_cancels_or_quits_ends_the_prompt(sim, client, connect, present):
    present(TPDU, "t1")
    entering = client.send(enter_pin=verify())
    sim.wait("held")
    client.ok(cancel={"id": entering})
    assert code(client.reply(entering)) == "CANCELLED"
    sim.wait("not-held")

    quitter = connect()
    quitter.send(enter_pin=verify(timeout="FF"))
    sim.wait("held")
    quitter.close()
    sim.wait("not-held")
    assert client.apdu(SERIAL) == "000000019000"


@pytest.mark.parametrize("keys, resets", [("1234", 1), ("cancel", 0)])
def test_an_entered_pin_counts_as_presented(sim, client, connect, present, enter, keys, resets):
    present(TPDU, "t1")
    enter(verify(), keys)
    assert connect(uid=1001).apdu(IS_VERIFIED) == "63C3"
    assert sim.counters()["power_ons"] == 1 + resets


@pytest.mark.parametrize("failure", ["cancel", "refusal", "lost block"])
def test_a_pin_that_never_reached_the_card_takes_over_no_session(
        sim, client, connect, present, failure):
    present(TPDU, "t1")
    assert client.apdu(VERIFY) == "9000"

    bystander = connect()
    sim.keys("cancel" if failure == "cancel" else "1234")
    if failure == "lost block":
        sim.fault("garbled", when="before")
    request = verify("80EE0000") if failure == "refusal" else verify()
    assert outcome(bystander.call(enter_pin=request)) == "NOT_SENT"

    # Quitting in mid-command resets the card only if the PIN in force is the quitter's own.
    sim.fault("hold")
    bystander.send(transmit=commands(SERIAL))
    sim.wait("held")
    bystander.close()
    client.sync()
    sim.resume()
    assert client.apdu(IS_VERIFIED) == "9000"


def test_slotctl_and_the_library_build_each_format(sim, daemon, client, present):
    def pin(*arguments, keys, status=0):
        sim.keys(*keys.split())
        result = daemon.slotctl("pin", *arguments, status=status)
        return sim.record("apdu")[-1]["command"], result.stdout

    slot = present(EXTENDED, "bank-t1")
    assert (slot.reader.display_columns, slot.reader.display_lines) == (16, 2)
    client.apdu(SELECT_BANK)
    command, output = pin("verify", "--format=emv", "00200080", keys="1234")
    assert (command, output[:7]) == ("0020008008241234FFFFFFFFFF", "< 90 00")

    sim.remove()
    client.wait_card(wait_card={"removal": True})
    sim.insert("t1")
    client.wait_card()
    for action, coding, apdu, keys, status, expected in (
        ("verify", "ascii", "00200000", "1234", 0, "0431323334"),
        ("verify", "ascii", "0020000006FFFFFFFFFFFF", "1234", 1, "0631323334FFFF"),
        ("verify", "bcd", "0020000003FFFFFF", "12345", 1, "0312345F"),
        ("change", "ascii", "00240000", "1234 5678 5678", 0, "083132333435363738"),
        ("change", "bcd", "0024000006FFFFFFFFFFFF", "1234 5678 5678", 1, "061234FF5678FF"),
        ("verify", "ascii", "00200000", "5678", 0, "0435363738"),
        ("set", "ascii", "00240100", "4321 4321", 0, "0434333231"),
        ("change", "emv", "00240000", "1234 56789 56789", 1,
         "10241234FFFFFFFFFF2556789FFFFFFFFF"),
    ):
        command, _ = pin(action, f"--format={coding}", apdu, keys=keys, status=status)
        assert command == apdu[:8] + expected

    before = len(sent(sim))
    daemon.slotctl("pin", "verify", "00200000", status=2)
    for arguments in (
        ["002000"], ["0020000004FF"], ["0020000002FFFF", "--max-digits=3"],
        ["00200000", "--min-digits=9", "--max-digits=8"], ["0020000010" + "FF" * 16],
    ):
        daemon.slotctl("pin", "verify", "--format=ascii", *arguments, status=1)
    assert len(sent(sim)) == before
