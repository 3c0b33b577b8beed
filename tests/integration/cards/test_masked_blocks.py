"""What a masked trace shows of T=1 blocks, and of replies that a reader chains."""

import pytest

from harness.apdus import SERIAL, VERIFY, echo
from harness.wire import commands, pb

SMALL_BLOCKS = "card,atr=3B8081110313"  # an IFSC of 3


def masked(trace):
    """The message in hex, with ** for each masked byte."""
    hidden = {*range(trace.masked_offset, trace.masked_offset + trace.masked_size),
              *range(len(trace.data) - trace.masked_tail, len(trace.data))}
    assert not any(trace.data[i] for i in hidden)
    return ["**" if i in hidden else f"{byte:02X}" for i, byte in enumerate(trace.data)]


@pytest.fixture
def trace(sim, client):
    """Returns the data of the CCID messages that carry the commands."""
    def run(reader, card, *apdus, header=10, **options):
        if not sim.record("plug"):
            sim.plug(reader, card)
            client.wait_card()
            client.ok(start_trace={})
        client.traces.clear()
        client.ok(transmit=commands(*apdus, **options))
        client.sync()
        return [" ".join(masked(each)[header:]) for each in client.traces
                if each.channel != pb.Trace.CHANNEL_NOTICE and len(each.data) > header]
    return run


def test_header_and_status_show_and_no_checksum_tells_of_the_data(trace):
    assert trace("acr38x", "t1,wtx=1", VERIFY, SERIAL) == [
        "00 00 09 00 20 00 00 04 ** ** ** ** **",
        "00 C3 01 02 C0", "00 E3 01 02 E0",
        "00 00 02 90 00 92",
        "00 40 05 80 CA 00 00 04 **",
        "00 C3 01 02 C0", "00 E3 01 02 E0",
        "00 40 06 ** ** ** ** 90 00 **",
    ]


def test_a_crc_is_masked_whole(trace):
    assert trace("acr38x", "card,atr=3B80817120450114", SERIAL)[1] == (
        "00 00 06 ** ** ** ** 90 00 ** **")


def test_the_header_shows_across_chained_blocks(trace):
    assert trace("acr38x", SMALL_BLOCKS, VERIFY)[::2] == [
        "00 20 03 00 20 00 **", "00 60 03 00 04 ** **", "00 00 03 ** ** ** **"]


@pytest.mark.parametrize("size, last", [
    (250, "00 40 05 ** ** ** 90 00 **"), (246, "00 40 01 00 41"),
])
def test_only_the_last_block_of_a_response_shows_a_status(trace, size, last):
    *_, first, _, final = trace("acr38x", "t1", echo(size))
    assert (first, final) == ("00 20 F7" + " **" * 248, last)


def test_a_damaged_block_shows_only_its_prologue(sim, trace):
    sim.fault("garbled", at="1-1", on="apdu")
    assert trace("acr38x", "t1", SERIAL)[1] == "00 00 06" + " **" * 7


def test_a_native_command_shows_only_its_code(trace):
    assert trace("acr38x", "desfire", "BD01000000020000", raw=True) == [
        "00 00 08 BD" + " **" * 8, "00 00 03" + " **" * 4]


def test_only_the_last_piece_of_a_chained_reply_shows_a_status(trace):
    assert trace("generic,chain-replies=4", "t1", "80EA000606")[1:] == [
        "** ** ** **", "** ** 90 00"]


@pytest.mark.parametrize("card, reply", [
    ("t0", "** ** ** ** 90 00 **"), ("t1", "00 00 06 ** ** ** ** 90 00 ** **"),
])
def test_the_acr30u_shows_status_words_but_not_its_own_checksum(trace, card, reply):
    assert trace("acr30u", card, SERIAL, header=4)[-1] == reply
