"""The simulated bank card, through the daemon."""

import hashlib

import pytest

DIRECTORY = b"1PAY.SYS.DDF01".hex().upper()
AID = "A0000000031010"
START = "80A8000002830000"
PIN, WRONG_PIN = "0020008008241234FFFFFFFFFF", "0020008008249999FFFFFFFFFF"
GET_ATC, GET_TRIES = "80CA9F3600", "80CA9F1700"
AAC, TC, ARQC = "00", "40", "80"
PURCHASE = "000000001250" + "00" * 23
APPROVED = PURCHASE + b"00".hex()


def select(name):
    return f"00A40400{len(name) // 2:02X}{name}00"


def generate(kind, data=PURCHASE):
    return f"80AE{kind}00{len(data) // 2:02X}{data}00"


def leaves(data):
    """The primitive objects of BER-TLV by tag, in hex. Every length must be exact."""
    found = {}
    while data:
        size = 2 if data[0] & 0x1F == 0x1F else 1
        tag, length, rest = data[:size], data[size], data[size + 1:]
        assert length < 0x80 and length <= len(rest)
        value, data = rest[:length], rest[length:]
        found.update(leaves(value) if tag[0] & 0x20 else {tag.hex().upper(): value.hex().upper()})
    return found


class Terminal:
    def __init__(self, client):
        self.client = client

    def status(self, apdu):
        return self.client.apdu(apdu, follow=True)[-4:]

    def read(self, apdu):
        answer = self.client.apdu(apdu, follow=True)
        assert answer[-4:] == "9000"
        return leaves(bytes.fromhex(answer[:-4]))

    def start(self):
        self.read(select(AID))
        return self.read(START)


@pytest.fixture
def present(sim, client):
    """present(CARD, reader) gives a terminal with that card in it."""
    def start(card, reader="acr40t"):
        sim.plug(reader, card)
        client.wait_card()
        return Terminal(client)
    return start


@pytest.mark.parametrize("reader", ["acr38x", "acr33u", "acr30u"])
@pytest.mark.parametrize("card", ["bank-t0", "bank-t1"])
def test_a_whole_payment(sim, present, card, reader):
    terminal = present(card, reader)
    sfi = int(terminal.read(select(DIRECTORY))["88"], 16)
    assert terminal.read(f"00B201{sfi << 3 | 4:02X}00")["4F"] == AID
    assert terminal.status(f"00B202{sfi << 3 | 4:02X}00") == "6A83"

    data, afl = {}, bytes.fromhex(terminal.start()["94"])
    for at in range(0, len(afl), 4):
        for number in range(afl[at + 1], afl[at + 2] + 1):
            data.update(terminal.read(f"00B2{number:02X}{afl[at] | 4:02X}00"))
    assert data["5A"] == "4111111111111111" and data["57"].startswith(data["5A"] + "D4912")
    assert {"5F24", "8C", "8D", "8E"} <= data.keys()

    assert terminal.status(PIN) == "9000"
    answer = terminal.read(generate(TC))
    stand_in = hashlib.sha256(bytes.fromhex(TC + "0001" + PURCHASE)).hexdigest()[:16].upper()
    assert (answer["9F27"], answer["9F36"], answer["9F26"]) == (TC, "0001", stand_in)
    assert sim.card()["cryptograms"] == [
        {"type": "TC", "atc": 1, "amount": "000000001250", "verified": True}
    ]


def test_t0_announces_and_corrects_lengths(present, client):
    present("bank-t0")
    assert client.apdu(select(AID)) == "6123"
    assert client.apdu("00C0000000") == "6C23"
    assert client.apdu("00C0000023").startswith("6F218407" + AID)
    assert client.apdu(GET_ATC) == "6C05"
    assert client.apdu("80CA9F3605") == "9F360200009000"


def test_a_blocked_application_warns_ahead_of_its_fci(sim, present, client):
    terminal = present("bank-t0,blocked")
    assert client.apdu(select(AID)) == "6283"
    assert client.apdu("00C0000000") == "6C23"
    fci = client.apdu("00C0000023")
    assert fci.endswith("9000")
    terminal.read(START)
    assert terminal.read(generate(TC))["9F27"] == AAC

    sim.remove()
    client.wait_card(wait_card={"removal": True})
    sim.insert("bank-t1,blocked")
    client.wait_card()
    assert client.apdu(select(AID)) == fci[:-4] + "6283"


def test_the_try_counter_outlasts_a_removal(sim, present, client):
    terminal = present("bank-t1")
    terminal.start()
    assert terminal.status("0020008008241234FFFFFFFF00") == "6A80"
    assert [terminal.status(pin) for pin in (WRONG_PIN, PIN, WRONG_PIN)] == ["63C2", "9000", "63C2"]
    serial = sim.remove()
    client.wait_card(wait_card={"removal": True})
    sim.insert(serial)
    client.wait_card()
    assert terminal.status(PIN) == "6985"
    terminal.start()
    assert terminal.read(GET_TRIES) == {"9F17": "02"}
    assert [terminal.status(pin) for pin in (WRONG_PIN, WRONG_PIN, PIN)] == ["63C1", "63C0", "6983"]
    assert terminal.read(GET_ATC) == {"9F36": "0002"}


def test_commands_keep_their_order(present):
    terminal = present("bank-t1,decision=online,atc=65534,no-directory")
    assert terminal.status(select(DIRECTORY)) == "6A82"
    assert terminal.status(START) == "6985"
    assert terminal.read(select(AID[:10]))["84"] == AID
    assert terminal.status(generate(TC)) == "6985"
    terminal.read(START)
    assert terminal.status(START) == "6985"
    assert terminal.status(generate(TC, APPROVED)) == "6700"
    assert terminal.read(generate(TC))["9F27"] == ARQC
    assert terminal.status(generate(ARQC, APPROVED)) == "6A86"
    assert terminal.read(generate(TC, APPROVED))["9F27"] == TC
    assert terminal.status(generate(TC, APPROVED)) == "6985"
    assert terminal.read("80CA9F1300") == {"9F13": "FFFF"}
    terminal.read(select(AID))
    assert terminal.status(START) == "6985", "the counter must not wrap round"


@pytest.mark.parametrize("card", ["bank-t0", "bank-t1"])
@pytest.mark.parametrize("when, issued", [("before", 0), ("after", 1)])
def test_a_tear_during_generate_ac(sim, present, daemon, card, when, issued):
    present(card).start()
    sim.fault("pull", ins="AE", when=when)
    assert '"unknown"' in daemon.slotctl("--json", "transmit", generate(TC), status=1).stderr
    assert len(sim.find_card(1)["cryptograms"]) == issued
