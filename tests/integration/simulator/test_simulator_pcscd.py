"""Debian's unmodified pcscd and libccid vouch for the simulated readers and cards."""

import pytest

OK = "9000"
CRC_ATR = "3B 90 18 81 71 20 45 01 1C"
# libccid drives only the USB IDs on its list, which lacks the newer readers.
KNOWN_ID = "id=072f:90cc"
ACR40T = f"acr40t,{KNOWN_ID}"


def pattern(length):
    return bytes(i % 251 for i in range(length)).hex().upper()


@pytest.mark.parametrize("reader, rate", [("acr38x", 129032), (ACR40T, 154838)])
def test_t0(sim, start_pcscd, reader, rate):
    sim.plug(reader, "t0,wtx=2")
    exchanges = [
        ("00A4000C020003", OK),
        ("00B0000004", "6982"),
        ("002000000431323335", "63C2"),
        ("002000000431323334", OK),
        ("00B0000000", "6C20"),
        ("00B0000020", pattern(32) + OK),
        ("80EE000003010203", "6103"),
        ("00C0000003", "010203" + OK),
        ("80EA010000", pattern(256) + OK),
    ]
    commands, responses = zip(*exchanges)
    assert start_pcscd().transmit(*commands) == list(responses)
    assert sim.slot()["rate"] == rate


@pytest.mark.parametrize("reader, card", [
    ("acr38x", "t1"),
    ("acr38x-2005", "dual,wtx=2"),
    ("acr38x", f"card,atr={CRC_ATR},ifs-request=64"),
    (ACR40T, "t1"),
    (f"generic,{KNOWN_ID}", "t1,wtx=1"),
])
def test_t1_chains_both_ways(sim, start_pcscd, reader, card):
    pcscd = start_pcscd()
    sim.plug(reader, card)
    data = pattern(3000)
    responses = pcscd.transmit(f"80EE0000000BB8{data}0000", "00A4000C020002", "00B00000008000")
    assert responses == [data + OK, OK, pattern(32768) + OK]
    assert sim.card()["protocol"] == 1


def test_t1_recovers_without_running_a_command_twice(sim, start_pcscd):
    sim.plug("acr38x", "t1")
    sim.fault("garbled", on="apdu", when="before")
    sim.fault("garbled", on="apdu")
    sim.fault("parity", on="apdu")
    sim.fault("stale-sequence")
    sim.fault("time-extensions")
    assert start_pcscd().transmit(*["8010000004"] * 4) == [f"{n:08X}{OK}" for n in (1, 2, 3, 4)]
    assert sim.counters()["faults"] == 5


def test_acr33u_second_slot_and_memory_card(sim, start_pcscd):
    sim.plug(f"acr33u,{KNOWN_ID}", "sle4442", "t1")
    # libccid tries every voltage on the empty SAM slots, whatever the descriptor says.
    sim.allow("voltage-unsupported")
    pcscd = start_pcscd()
    assert pcscd.transmit("FFA400000106", "FFB0000004") == [OK, "A2131091" + OK]
    assert pcscd.transmit("80CA000004", reader=1) == ["00000002" + OK]
