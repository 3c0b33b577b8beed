"""Java, GnuPG and OpenSC's PKCS#11, unmodified, on both routes. `./run programs` runs these."""

import contextlib
import hashlib
import os
import subprocess
from pathlib import Path

import pytest

from harness import TIMEOUT
from harness.pcsc.openpgp_card import EXPONENT, KEY_SIZE, PIN, OpenPgpCard, key
from harness.streams import Lines

pytestmark = pytest.mark.skipif(not os.environ.get("SLOTD_APPLICATIONS"),
                                reason="slow; ./run programs runs it")

READER = "ACS ACR 38U-CCID 00 00"
VERIFY, IS_VERIFIED = "002000000431323334", "00200000"


def run(env, *command, **options):
    result = subprocess.run(command, env=env, capture_output=True, text=True, timeout=TIMEOUT,
                            **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def openpgp_card(request, sim, daemon, cleanup):
    """The test's parameter may name another reader."""
    path = sim.folder / "card.sock"
    sim.plug(getattr(request, "param", "acr38x"), f"vpcd,path={path}")
    card = cleanup.enter_context(contextlib.closing(OpenPgpCard(path)))
    daemon.slotctl("wait")
    return card


def test_a_java_payment_is_not_ended_by_a_look(sim, daemon, route):
    env = route(daemon)
    sim.plug("acr38x", "t1")
    daemon.slotctl("wait")
    daemon.socket_path.chmod(0o666)
    java = daemon.spawn(Path(__file__).with_name("Payment.java"), program="java", env=env)
    lines = Lines(java.stdout)

    def send(line):
        print(line, file=java.stdin, flush=True)
        return lines.next().strip()

    assert [lines.next().strip() for _ in range(2)] == [READER, "T=1"]
    assert send(VERIFY) == "9000"
    another_user = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    assert "3b:97:18" in run(env, "opensc-tool", "--atr", **another_user)
    assert send(IS_VERIFIED) == "9000"
    assert send("") == "take the card"
    sim.remove()
    assert lines.next().strip() == "taken"


def test_gnupg_signs_with_the_card(sim, daemon, openpgp_card, route, cleanup):
    home = sim.folder / "gnupg"
    home.mkdir(0o700)
    (home / "scdaemon.conf").write_text("disable-ccid\n")
    env = {**route(daemon), "GNUPGHOME": str(home), "LC_ALL": "C"}
    cleanup.callback(run, env, "gpgconf", "--kill", "gpg-agent")
    gpg = ["gpg", "--batch", "--pinentry-mode", "loopback", "--passphrase", PIN.decode()]

    status = run(env, *gpg, "--card-status")
    assert READER in status and "00004711" in status
    run(env, *gpg, "--quick-generate-key", "Test Card <card@example.org>", "card")
    signed = run(env, *gpg, "--local-user", "Test Card", "--clear-sign", input="Pay 10.\n")
    assert "GOODSIG" in run(env, *gpg, "--status-fd", "1", "--verify", input=signed)
    assert openpgp_card.signatures >= 2


@pytest.mark.parametrize("openpgp_card, login", [
    ("acr38x", ["--pin", PIN.decode()]), ("acr38x,pin-pad", ["--login"]),
], indirect=["openpgp_card"], ids=["keyboard", "pin-pad"])
def test_opensc_signs_through_pkcs11(sim, daemon, openpgp_card, login, route):
    env = {**route(daemon), "HOME": str(sim.folder)}
    message, signature = sim.folder / "message", sim.folder / "signature"
    message.write_bytes(b"Pay 10.\n")
    assert "OpenPGP card" in run(env, "pkcs11-tool", "--list-token-slots")
    if login == ["--login"]:
        sim.keys(PIN.decode())
    run(env, "pkcs11-tool", "--slot-index", "1", *login, "--sign", "--id", "01",
        "--mechanism", "SHA256-RSA-PKCS", "--input-file", message, "--output-file", signature)
    block = pow(int.from_bytes(signature.read_bytes(), "big"), EXPONENT, key()[0])
    assert block.to_bytes(KEY_SIZE, "big").endswith(hashlib.sha256(b"Pay 10.\n").digest())
