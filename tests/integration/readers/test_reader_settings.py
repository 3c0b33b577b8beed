"""What a reader's settings do to it and to its cards, at the start and on a reload."""

import pytest

from harness import wait_until
from harness.apdus import IS_VERIFIED, SERIAL, VERIFY
from harness.wire import code, commands, pb


def test_a_new_pcsc_name_ends_no_session(sim, start_daemon, connect):
    sim.plug("acr38x", "t1")
    sim.plug("acr38x", "t1")
    daemon = start_daemon("")
    client = connect()
    transaction = client.begin(slot="1-2/0")
    client.apdu(VERIFY, transaction=transaction)
    sim.unplug("1-1")
    for config, name in ("pcsc-name = Till", "Till 01"), ("", "ACS ACR 38U-CCID 01"):
        daemon.reload(f"[reader 1-2]\n{config}\n")
        wait_until(lambda: client.ok(list={}).listing.slots[-1].reader.pcsc_name == name)
        assert client.apdu(IS_VERIFIED, transaction=transaction) == "9000"


@pytest.mark.parametrize("reader, cards, setting", [
    ("acr33u", ["t1", "t0", "", "t0"], "ignore = yes"),
    ("acr30u", ["t1"], "ignore = yes"),
    ("acr38x", ["t1"], "driver = acr30u"),
    ("acr38x", ["t1"], "model = generic"),
])
def test_cards_are_powered_off_before_their_reader_is_let_go(sim, start_daemon, connect,
                                                             reader, cards, setting):
    sim.plug(reader, *cards)
    daemon = start_daemon("")
    client = connect()
    for index, card in enumerate(cards):
        if card:
            assert client.apdu(VERIFY, slot=f"1-1/{index}") == "9000"
    before = len(sim.record("power-off"))
    sim.fault("hold")
    request = client.send(transmit=commands(SERIAL), slot="1-1/0")
    sim.wait("held")
    daemon.reload(f"[reader 1-1]\n{setting}\n")
    assert code(client.reply(request)) == "NO_READER"
    sim.resume()
    wait_until(lambda: len(sim.record("power-off")) >= before + len(list(filter(None, cards))))
    assert not any(slot["card"] and slot["card"]["verified"] for slot in sim.reader()["slots"])
    if setting == "ignore = yes":
        sim.wait("unclaimed")
        assert client.ok(list={}).listing.unusable[0].cause == pb.UnusableReader.CAUSE_IGNORED
    if setting == "model = generic":
        assert client.wait_card().reader.name == "ACS CCID USB Reader"
        assert "another process" not in daemon.log


@pytest.mark.parametrize("step", ["status", "escape"])
def test_a_reader_is_let_go_while_it_is_set_up_after_a_repair(sim, start_daemon, connect, step):
    sim.plug("acr40t", "t1")
    daemon = start_daemon("")
    client = connect()
    assert client.apdu(VERIFY) == "9000"
    sim.fault("halt-in")
    sim.fault("hold", on=step)
    assert code(client.call(transmit=commands(SERIAL))) == "READER"
    sim.wait("held")
    daemon.reload("[reader 1-1]\nignore = yes\n")
    daemon.wait_notification("READY=1")
    sim.resume()
    sim.wait("unclaimed")
    assert not sim.slot()["powered"]


def test_a_reader_is_let_go_while_it_takes_new_settings(sim, start_daemon, connect):
    sim.plug("acr40t", "t1")
    daemon = start_daemon("")
    assert connect().apdu(VERIFY) == "9000"
    sim.fault("hold", on="escape")
    daemon.reload("[reader 1-1]\nbutton = off\n")
    daemon.wait_notification("READY=1")
    sim.wait("held")
    daemon.reload("[reader 1-1]\nignore = yes\n")
    daemon.wait_notification("READY=1")
    sim.resume()
    sim.wait("unclaimed")
    assert not sim.slot()["powered"]


def test_model_gives_any_id_a_known_readers_behaviour(sim, start_daemon, connect):
    sim.plug("acr33u,id=1234:5678", "t1")
    daemon = start_daemon("")
    client = connect()
    assert code(client.call(beep={}, slot="1-1/0")) == "NOT_SUPPORTED"
    daemon.reload("[reader 1234:5678]\nmodel = ACR33U\n")
    wait_until(lambda: any(slot.sam for slot in client.ok(list={}).listing.slots))
    client.ok(beep={}, slot="1-1/0")
    assert sim.counters()["beeps"] == 1


def test_a_reload_changes_voltage_and_rate_from_the_next_power_up(sim, start_daemon, connect):
    sim.plug("acr38x", "t1")
    daemon = start_daemon("")
    client = connect()
    card = client.wait_card()
    daemon.reload("[reader *]\nvoltage = 3v\nmax-rate = 50000\n")
    daemon.wait_notification("READY=1")
    client.apdu(SERIAL, card_id=card.card_id, epoch=1)
    slot = client.ok(reset={"disposition": pb.DISPOSITION_POWER_CYCLE}).slot
    assert slot.bit_rate <= 50000 < card.bit_rate and sim.slot()["class"] == "B"
    assert "cannot apply" not in daemon.log


def test_a_setting_that_cannot_apply_is_reported(sim, start_daemon):
    cases = [
        ("acr38x-2005", "voltage = 3v", "cannot supply that voltage"),
        ("generic", "max-rate = 20000", "chooses the rate by itself"),
        ("acr38x", "button = off", "has no button"),
        ("acr40t,no-button", "button = events", "has no button"),
    ]
    config = "".join(f"[reader {sim.plug(reader)}]\n{setting}\n" for reader, setting, _ in cases)
    daemon = start_daemon(config)
    wait_until(lambda: daemon.log.count("cannot apply") == len(cases))
    for port, (_, setting, words) in enumerate(cases, 1):
        line, = (each for each in daemon.log.splitlines()
                 if "cannot apply" in each and f"1-{port}" in each)
        assert f"'{setting.split()[0]}'" in line and words in line


def test_reader_info_behind_a_transaction_is_the_readers_last_answer(sim, client, connect):
    sim.plug("acr38x", "t1")
    client.wait_card()
    first = client.ok(get_reader_info={}).reader_info
    connect().begin()
    exchanges = sim.counters()["exchanges"]
    second = client.ok(get_reader_info={}).reader_info
    assert (second.firmware, second.capabilities) == ("ACR38-112C", first.capabilities)
    assert sim.counters()["exchanges"] == exchanges
