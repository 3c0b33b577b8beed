"""slotctl record: what the command line checks before it asks the daemon."""

import pytest

from harness.memory import MemoryBench


@pytest.mark.parametrize("chip, zone_size, block", [("at88sc153", 64, 8), ("at88sc1608", 256, 16)])
def test_a_record_stays_within_the_named_zone(sim, daemon, client, chip, zone_size, block):
    bench = MemoryBench(sim, daemon, client, "acr38x")
    bench.insert(chip)
    image = bench.peek()
    write = "record write --zone user0 --data 000003E8 --offset"
    # Both copies would fit at the first offset, but for the gap between them.
    for offset in zone_size - 30, zone_size - block:
        assert "out of range" in bench.fails("invalid", write, offset)["message"]
    assert bench.peek() == image
    bench.run(write, zone_size - 31)
    assert bench.peek()[zone_size:] == image[zone_size:]
