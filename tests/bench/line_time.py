"""What the card's line would take, by the simulator's model, and how often the reader is asked."""

from contenders import READER, Bridged, DropIn, Incumbent, Native
from report import duration, number, percent, print_table

READ_SIZE = 255
# Two SELECTs, GET PROCESSING OPTIONS, four records, a challenge, the PIN and a cryptogram. The
# simulated card stands in with commands and answers of their usual sizes.
PAYMENT = [
    "00A4040C06F0736C6F7464", "00A4000C020004", "80EE000010" + "00" * 16 + "00",
    "80EA005000", "80EA00C000", "80EA00F000", "80EA004000",
    "0084000008", "002000000431323334", "80EE000028" + "00" * 40 + "00",
]
SELECT_LONG_FILE, READ_LONG_FILE = "00A4000C020002", "00B00000008000"
QUEUED_CLIENTS = 4


def count(contender, work, *arguments):
    contender.sim.counters(reset=True)
    work(*arguments)
    return contender.sim.counters()


def insert_and_ask(contender, client):
    contender.sim.insert("t1")
    client.do("greet")


def measure_processor_card(kind):
    with kind(f"{READER} t1") as contender:
        client = contender.client()
        client.do("await", 1)
        contender.sim.remove()
        client.do("await", 0)
        counters = {"first answer": count(contender, insert_and_ask, contender, client)}
        counters["payment"] = count(contender, client.do, "send", *PAYMENT)
        if kind is Native:
            counters["batch"] = count(contender, client.do, "batch", *PAYMENT)
        client.do("send", SELECT_LONG_FILE)
        counters["long read"] = count(contender, client.do, "send", READ_LONG_FILE)
        return counters


def chip_commands(image, page_size):
    """As the ACR38x's manual has it: the card type, the page size, the writes, and a read-back."""
    yield "FFA400000102"
    yield f"FF01000001{page_size.bit_length() - 1:02X}"
    for at in range(0, len(image), page_size):
        yield f"FFD0{at:04X}{page_size:02X}{image[at:at + page_size].hex()}"
    for at in range(0, len(image), READ_SIZE):
        yield f"FFB0{at:04X}{min(READ_SIZE, len(image) - at):02X}"


def measure_memory_card(kind, length):
    image = bytes(i % 251 for i in range(length))
    with kind(f"{READER} at24c256") as contender:
        if kind is Native:
            path = contender.sim.folder / "image"
            path.write_bytes(image)
            words = ("memory", "write", "--chip", "at24c256", "--input", path)
            counters = {"checked write": count(contender, contender.daemon.slotctl, *words)}
        else:
            client = contender.session()
            counters = {"write": count(contender, client.do, "send", *chip_commands(image, 64))}
        assert contender.sim.peek(0, length) == image
        return counters


def measure_queue(kind, apdus):
    """The reader takes its modelled time here, so the other clients' requests queue up."""
    with kind(f"{READER} t1", real_time=True) as contender:
        clients = [contender.session() for _ in range(QUEUED_CLIENTS)]
        contender.sim.counters(reset=True)
        for client in clients:
            client.start("apdus", apdus)
        for client in clients:
            client.finish()
        return contender.sim.counters()


def run(effort):
    kinds = (Incumbent, DropIn, Bridged, Native)
    counters = {
        kind: measure_processor_card(kind) | measure_memory_card(kind, effort.chip_bytes)
        for kind in kinds
    }
    queues = [measure_queue(kind, effort.queued_apdus) for kind in kinds]

    def row(label, key, show=lambda c: f"{duration(c['modelled_ns'])}, {c['exchanges']:,}"):
        found = (counters[kind].get(key) for kind in kinds)
        return [label, *(show(each) if each else "" for each in found)]

    def excess(counter):
        return lambda c: percent(c[counter] / c["payload_ns"] - 1)

    print_table("Modelled time and CCID exchanges", ["Work", *(kind.NAME for kind in kinds)], [
        row("Insertion to first answer", "first answer"),
        row("Payment of 10 APDUs, singly", "payment"),
        row("The same as a batch", "batch"),
        row("32 KiB read on T=1", "long read"),
        row("Its time on the line, over that of its bytes alone", "long read", excess("line_ns")),
        row("The same with USB's frames", "long read", excess("modelled_ns")),
        row("AT24C256 written and read back, by APDUs", "write"),
        row("AT24C256 by `slotctl memory write`", "checked write"),
        [f"Reader's mean pause with {QUEUED_CLIENTS} clients queueing (measured)",
         *(duration(c["idle_ns"] / c["exchanges"]) for c in queues)],
        ["Its pauses of over a USB frame",
         *(f"{c['idle_gaps']} of {number(c['exchanges'])}" for c in queues)],
    ])
