"""Real ATRs and class descriptors, and what the standards say should come of them.

This shares no code with the daemon or the simulator, so that it can judge both.
"""

import csv
import re
from pathlib import Path

import pytest

ATR_LIST = Path("/usr/share/pcsc/smartcard_list.txt")
DESCRIPTOR_LIST = Path(__file__).parents[4] / "shared/data/ccid-descriptors.tsv"

# ISO 7816-3, tables 7 and 8.
F = {0: 372, 1: 372, 2: 558, 3: 744, 4: 1116, 5: 1488, 6: 1860,
     9: 512, 10: 768, 11: 1024, 12: 1536, 13: 2048}
D = {1: 1, 2: 2, 3: 4, 4: 8, 5: 16, 6: 32, 7: 64, 8: 12, 9: 20}


def real_atrs():
    """The ATRs of pcsc-tools' list, without those that have wildcards."""
    lines = re.findall(rb"^[0-9A-F]{2}(?: [0-9A-F]{2})+$", ATR_LIST.read_bytes(), re.MULTILINE)
    return [bytes.fromhex(line.decode()) for line in lines]


def real_descriptors():
    return list(csv.DictReader(DESCRIPTOR_LIST.read_text().splitlines()[1:], delimiter="\t"))


def reader_spec(row, *options):
    """The simulated reader with a real one's descriptor. Later options override the row's."""
    words = {
        "id": f"{row['vid']}:{row['pid']}", "descriptor": row["descriptor_hex"],
        "class": row["bInterfaceClass"], "protocol": row["bInterfaceProtocol"],
    }
    if row["data_rates"]:
        words["rates"] = ":".join(row["data_rates"].replace(",", " ").split())
    if row["bNumEndpoints"] in "02":
        words["no-interrupt"] = ""
    words.update(option.partition("=")[::2] for option in options)
    return ",".join(["generic", *(f"{key}={value}".rstrip("=") for key, value in words.items())])


def real_reader(name, *options):
    """Like reader_spec(), by the row's name. It skips the test if the list is missing."""
    if not DESCRIPTOR_LIST.exists():
        pytest.skip("no real descriptors here")
    return reader_spec(next(row for row in real_descriptors() if row["name"] == name), *options)


class Atr:
    """ISO 7816-3, 8.2 and 8.3. `defect` is None if the ATR is well-formed."""

    def __init__(self, data):
        self.defect = None
        self.fields = {}
        offered, at, indicator, level = [], 2, data[1], 1
        while indicator is not None:
            for bit, letter in enumerate("ABCD"):
                if indicator & 0x10 << bit:
                    self.fields[f"T{letter}{level}"] = data[at] if at < len(data) else None
                    at += 1
            indicator = self.fields.get(f"TD{level}")
            offered += [] if indicator is None else [indicator & 0x0F]
            level += 1

        end = at + (data[1] & 0x0F) + any(offered)
        checksum = 0
        for byte in data[1:end]:
            checksum ^= byte
        if len(data) > 33:
            self.defect = "too long"
        elif at > len(data):
            self.defect = "cut short in its interface bytes"
        elif end - any(offered) > len(data):
            self.defect = "too few historical bytes"
        elif end > len(data):
            self.defect = "no checksum"
        elif any(offered) and checksum:
            self.defect = "wrong checksum"

        self.specific = self.fields.get("TA2") is not None
        self.protocols = {t for t in offered if t != 15} or {0}
        ta1 = self.fields.get("TA1") or 0x11
        if self.specific:
            self.protocols = {self.fields["TA2"] & 0x0F}
            ta1 = 0x11 if self.fields["TA2"] & 0x10 else ta1
        known = ta1 >> 4 in F and ta1 & 0x0F in D
        self.f, self.d = (F[ta1 >> 4], D[ta1 & 0x0F]) if known else (372, 1)

    def best_rate(self, clock, limit):
        """The highest rate in bit/s with the card's own F, or None if the reader has none."""
        if self.specific:
            rates = [clock * self.d // self.f]
        else:
            rates = [clock // 372] + [clock * d // self.f for d in D.values() if d <= self.d]
        return max((rate for rate in rates if rate <= limit), default=None)
