"""`voltage`, `max-rate` and `model`, and the rows that `model` can name."""

import pytest

from harness.apdus import SERIAL
from harness.wire import code, commands, pb

POWER_CYCLE = {"disposition": pb.DISPOSITION_POWER_CYCLE}


@pytest.fixture
def start(sim, start_daemon, connect):
    """Returns the daemon and a client, once the card is ready."""
    def start_with(setting, reader, card):
        daemon, client = start_daemon(f"[reader 1-1]\n{setting}\n"), connect()
        sim.plug(reader, card)
        client.wait_card(slot="1-1/0")
        return daemon, client
    return start_with


def classes(sim):
    return "".join(entry["class"] for entry in sim.record("power-on"))


@pytest.mark.parametrize("reader", ["acr38x", "acr39u", "acr40t", "generic"])
def test_a_fragile_card_never_sees_more_than_its_voltage(sim, start, reader):
    daemon, client = start("voltage = 3v", reader, "t1,classes=B,fragile")
    assert (client.apdu(SERIAL), classes(sim)) == ("000000019000", "B")
    sim.swap("t1,classes=A")
    assert code(client.call(transmit=commands(SERIAL), card_id=0)) != "OK"
    assert set(classes(sim)) == {"B"}


def test_the_order_of_voltages_and_a_reload(sim, start):
    daemon, client = start("voltage = rising", "acr38x", "t1,classes=AB")
    assert classes(sim) == "CB"
    daemon.reload("[reader 1-1]\nvoltage = 5v\n")
    daemon.wait_notification("READY=1")
    assert client.apdu(SERIAL, epoch=1) == "000000019000"
    client.ok(reset={"disposition": pb.DISPOSITION_RESET})
    client.ok(reset=POWER_CYCLE)
    assert classes(sim) == "CBBA"


@pytest.mark.parametrize("setting, reader, warning", [
    ("voltage = 3v", "acr38x-2005", "cannot supply that voltage"),
    ("voltage = 3v", "acr30u", "no choice of voltage"),
    ("max-rate = 20000", "generic", "chooses the rate by itself"),
])
def test_a_setting_that_cannot_apply_is_reported(start, setting, reader, warning):
    daemon, client = start(setting, reader, "t1")
    assert client.apdu(SERIAL) == "000000019000"
    daemon.stop()
    assert warning in daemon.log


@pytest.mark.parametrize("reader, rate", [
    ("acr38x", 43010), ("acr40t", 25806), ("acr33u", 43010), ("acr30u", 9599),
    ("acr38x,id=058f:9540", 43010),
])
def test_max_rate(sim, start, reader, rate):
    _, client = start("max-rate = 50000", f"{reader},max-rate=50000", "t0")
    assert client.apdu(SERIAL, epoch=1, slot="1-1/0") == "000000019000"
    assert sim.slot()["rate"] == rate


def test_max_rate_overrides_the_tables(sim, start):
    start("max-rate = 300000", "acr38x,id=058f:9540", "card,atr=3B1096")
    assert sim.slot()["rate"] == 250000


@pytest.mark.parametrize("setting, reader", [
    ("", "acr39u"), ("", "acr39u,id=072f:b10c"), ("model = acr39u", "acr39u,id=1209:0002"),
    ("model = 072f:90cc", "acr38x,id=1209:0002"),
])
def test_the_acr39_family_and_its_likes_take_memory_cards(start, setting, reader):
    _, client = start(setting, reader, "sle4442")
    result = client.ok(memory={"chip": "sle4442", "read": {"size": 4}}).memory
    assert result.data.hex() == "a2131091"


def test_a_malformed_atr_is_worth_one_warning(start):
    daemon, client = start("", "acr38x,any-atr", "card,atr=3B800100")
    client.ok(reset={"disposition": pb.DISPOSITION_RESET})
    daemon.stop()
    assert daemon.log.count("its checksum (TCK) is wrong") == 1
