"""What slotctl's memory and counter commands read, print and leave behind."""

import os
import pty
import select
import signal
import subprocess
import termios

import pytest

from harness.memory import MemoryBench
from harness.process import TIMEOUT


@pytest.fixture
def bench(sim, daemon, client):
    return MemoryBench(sim, daemon, client, "acr38x")


class Terminal:
    def __init__(self, cleanup):
        self.master, self.slave = pty.openpty()
        cleanup.callback(os.close, self.master)
        cleanup.callback(os.close, self.slave)
        self.screen = ""

    def expect(self, text):
        while text not in self.screen:
            assert select.select([self.master], [], [], TIMEOUT)[0], self.screen
            self.screen += os.read(self.master, 4096).decode()

    def answer(self, prompt, keys):
        self.expect(prompt)
        self.screen = self.screen.replace(prompt, "")
        os.write(self.master, keys.encode())

    @property
    def echoes(self):
        return bool(termios.tcgetattr(self.slave)[3] & termios.ECHO)


def test_what_people_see(bench, daemon):
    bench.insert("sle4428,protect=0x3F1-0x3F2,memory=0x3F0:48691B,tries=6")
    assert bench.run("memory read --offset 0x3F1").stdout == (
        "03F0     69*1B*FF FF FF FF FF FF FF FF FF FF 3F -- --  | i...........?  |\n"
    )
    info = bench.run("memory info").stdout
    assert "0x3F1-0x3F2" in info and "6 of 8 tries left" in info and "0x3FE-0x3FF" in info
    assert "does not tell" in daemon.slotctl("memory", "identify").stdout
    assert "prepaid counter" in daemon.slotctl("memory", "chips").stdout
    assert "manufacturer, counter, issuer" in daemon.slotctl("memory", "chips", "AT88SC102").stdout

    refusal = bench.run("memory write --data 00 --code FFFF", status=1).stderr
    assert "no longer recognise the card" in refusal and "--irreversible" in refusal
    bench.chip = "SLE4442"
    assert "SLE4418/4428" in bench.fails("wrong_chip", "memory read")["message"]

    bench.insert("t1")
    assert daemon.json("memory", "identify")["candidates"] == []
    bench.chip = "at24c02"
    assert "processor card" in bench.fails("wrong_chip", "memory read")["message"]


def test_mistakes_send_nothing(bench, daemon, sim, tmp_path):
    bench.insert("sle4442")
    sim.counters(reset=True)
    (tmp_path / "large").write_bytes(bytes(257))
    (tmp_path / "empty").touch()
    (tmp_path / "dump").write_text("# from od\n000020 ca fe 00\n")

    daemon.slotctl("memory", "read", status=2)
    daemon.slotctl("memory", "read", "--chip", "sle4443", status=2)
    for command in (
        "memory read --offset -1",
        "memory read --length 0",
        "memory read --zone usr",
        "memory read --zone header --length 5",
        "memory read --output -",
        "memory write",
        "memory write --data 00 --input -",
        "memory write --input - --code -",
        "memory write --data 0",
        "memory protect --irreversible",
        "memory protect --offset 0 --length 1 --expect A213",
        "memory erase --zone user",
        "memory present-code",
        "memory present-code --code -",
        "memory present-code" + " --code FFFFFF" * 5,
        "counter debit 1.50",
        "counter value --weights 512,64,8,1",
    ):
        bench.fails("usage", command, input="")
    assert "1234" not in bench.fails("usage", "memory present-code --code 12345G")["message"]

    for command, complaint in (
        ("memory read --offset 255 --length 2", "out of range"),
        ("memory write --offset 255 --data 0102 --code 000000", "out of range"),
        ("memory write --zone header --data 0102030405", "room for 4"),
        ("memory write --input large", "too large"),
        ("memory write --input empty", "no bytes"),
        ("memory write --input missing", "cannot read missing"),
        ("memory write --input dump --hex --offset 8", "line 2: its bytes are for address 0x20"),
        ("memory present-code --code FFFF", "has 3 bytes"),
    ):
        assert complaint in bench.fails("invalid", command, cwd=tmp_path)["message"]
    assert sim.counters()["transfers"] == 0


@pytest.mark.parametrize("form", [[], ["--hex"]])
def test_a_dump_holds_no_code_and_restores_without_locking(bench, tmp_path, form):
    path = tmp_path / "dump"
    bench.insert("sle4428,code=1234,memory=0x100:CAFE")
    image = bench.peek()
    assert "0x3FE-0x3FF" in bench.run("memory read --code 1234 --output", path, *form).stderr
    saved = bytes.fromhex(path.read_text()) if form else path.read_bytes()
    assert saved == image[:-2] + bytes(2)

    bench.insert("sle4428,code=5678")
    assert bench.json("memory write --code - --input", path, *form, input="56 78\r\n")["skipped"]
    assert bench.peek() == image[:-2] + b"\x56\x78"


def test_the_display_is_written_back_to_its_addresses(bench, tmp_path):
    path = tmp_path / "display"
    bench.insert(f"sle4428,code=1234,protect=0x3D9,memory=0x3D3:{bytes(range(32, 74)).hex()}")
    image = bench.peek()
    path.write_text(bench.run("memory read --offset 0x3D3").stdout)

    bench.insert("sle4428,code=5678")
    write = "memory write --code 5678 --irreversible --hex --input"
    assert "line 1" in bench.fails("invalid", write, path, "--offset=0x3D0")["message"]
    assert bench.json(write, path)["offset"] == 0x3D3
    assert bench.peek() == image[:-2] + b"\x56\x78"

    # Without the bytes around it, nothing would pass over the code that the display leaves out.
    path.write_text(bench.run("memory read --zone psc").stdout)
    assert "line 1: the byte at 0x3FE" in bench.fails("invalid", write, path)["message"]


@pytest.mark.parametrize("options", ["-tx1", "-Ax -tx1z", "-Ad -tx1 -w8", "-An -v -tx1"])
def test_what_od_prints_is_written_back(bench, options):
    image = b"12 #|>" * 5 + bytes(100) + bytes(range(126))
    text = subprocess.run(["od", *options.split()], input=image, capture_output=True, check=True)
    bench.insert("at24c02")
    bench.run("memory write --hex --input -", input=text.stdout.decode())
    assert bench.peek() == image


def test_hex_text_is_not_written_as_text(bench, tmp_path):
    path = tmp_path / "dump"
    bench.insert("at24c02")
    for length in 16, 256:
        bench.run(f"memory read --hex --length {length} --output", path)
        assert "add --hex" in bench.fails("invalid", "memory write --input", path)["message"]
    assert bench.show()["write_cycles"] == 0
    path.write_text("1234")
    bench.fails("usage", "memory write --raw --hex --input", path)
    bench.run("memory write --raw --input", path)
    assert bench.peek(0, 4) == b"1234"


def test_output_files_are_whole_or_untouched(bench, sim, tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    bench.insert("sle4428,code=1234")
    sim.fault("pull", ins="B0", skip=2)
    bench.fails("no_card", "memory read --output", link)
    assert target.read_text() == "old"

    bench.insert(bench.serial)
    with target.open() as held:
        bench.run("memory read --length 4 --output", link)
        assert held.read() == "old"
    assert (target.read_bytes().hex(), target.stat().st_mode & 0o777) == ("92231091", 0o640)
    bench.run("memory read --zone psc --code 1234 --reveal-codes --output", link)
    assert (target.read_bytes().hex(), target.stat().st_mode & 0o777) == ("1234", 0o600)
    assert sorted(tmp_path.iterdir()) == [link, target] and link.is_symlink()

    assert bench.run("memory read --length 2 --output -", text=False).stdout == b"\x92\x23"
    assert "No space" in bench.run("memory read --output /dev/full", status=1).stderr


def test_a_prompt_hides_the_code_and_asks_twice_for_a_new_one(bench, daemon, cleanup):
    bench.insert("sle4442")
    terminal = Terminal(cleanup)
    words = bench.words("memory change-code --code - --new-code - --irreversible")

    for again, status, code in (
        ("\x03", -signal.SIGINT, "FFFFFF"),
        ("123465\n", 2, "FFFFFF"),
        ("123456\n", 0, "123456"),
    ):
        client = daemon.spawn(*words, stdin=terminal.slave, stderr=terminal.slave)
        terminal.answer("the code", "ffffff\n")
        terminal.answer("the new code", "123456\n")
        terminal.answer("same again", again)
        assert client.wait(TIMEOUT) == status
        assert bench.show()["code"] == code
        assert terminal.echoes and "1234" not in terminal.screen


def test_a_long_write_shares_the_reader_and_can_be_stopped(sim, daemon, connect, cleanup, tmp_path):
    bench = MemoryBench(sim, daemon, connect(), "acr33u")
    bench.insert("at24c256")
    sim.insert("t1", at="1-1/1")
    daemon.slotctl("wait", "--slot", "1-1/1")
    (tmp_path / "image").write_bytes(bytes(32768))
    terminal = Terminal(cleanup)

    sim.fault("delay", at="1-1/0", ins="D0", ms=60, forever=True)
    client = daemon.spawn(*bench.words("memory write --input", tmp_path / "image"),
                          stderr=terminal.slave)
    sim.wait("write_cycles=2")
    terminal.expect("%")
    assert daemon.json("transmit", "--slot", "1-1/1", "80CA000004")[0]["sw"] == "9000"
    assert client.poll() is None

    client.send_signal(signal.SIGINT)
    assert client.wait(TIMEOUT) == -signal.SIGINT
    written = bench.peek().count(0)
    assert 0 < written < 32768
    terminal.expect(f"cancelled; {written} of 32768 bytes written")


def test_a_debit_can_be_finished_after_the_daemon_dies(bench, daemon, sim):
    bench.insert("sle4406,value=100")
    sim.fault("hold", ins="D0", when="after")
    client = daemon.spawn(*bench.words("counter debit 9"))
    sim.wait("held")
    daemon.kill()
    assert "--from 100" in client.communicate(timeout=TIMEOUT)[1]
    assert (client.returncode, bench.show()["value"]) == (1, 92)

    sim.replug()
    daemon.start()
    daemon.slotctl("wait")
    for taken in 1, 0:
        assert bench.run("counter debit 9 --from 100").stdout == f"{taken} taken, 91 left\n"
    assert bench.json("counter value --weights 8192,1024,128,16,2") == {"value": 182}
