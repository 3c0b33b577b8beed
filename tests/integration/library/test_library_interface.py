"""What libslotd exports, imports and links, and its header on its own."""

import re
import subprocess
from pathlib import Path

import pytest

from harness import BUILD

CLIENT = Path(__file__).parents[3] / "client"
HEADER = CLIENT / "lib/slotd.h"
LIBRARY = BUILD / "client/lib/libslotd.so"

THREADS = r"pthread_.*|thrd_.*|clone|v?fork"
SIGNALS = r"sig.*|signal|raise|kill|alarm|setitimer|timer_create"
PRINTING = r"(__)?v?[fd]?printf(_chk)?|f?puts|f?putc|putchar|fwrite|perror|.*syslog.*|std(out|err)"
STOPPING = r"_?exit|.*sleep"


def output_of(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def symbols(kind):
    return {line.split()[-1] for line in output_of("nm", "-D", kind, LIBRARY).splitlines()}


def test_it_exports_the_functions_of_its_header_with_a_version():
    code = re.sub(r"/\*.*?\*/|^typedef .*?;", "", HEADER.read_text(), flags=re.S | re.M)
    declared = set(re.findall(r"\b(slotd_\w+)\(", code))
    exported = [name for name in symbols("--defined-only") if not name.startswith("SLOTD_")]
    assert "slotd_transmit" in declared
    assert {name.partition("@")[0] for name in exported} == declared
    assert all("@@SLOTD_" in name for name in exported)


def test_it_has_no_means_to_start_threads_touch_signals_or_print():
    imported = {name.partition("@")[0] for name in symbols("--undefined-only")}
    forbidden = re.compile("|".join((THREADS, SIGNALS, PRINTING, STOPPING)))
    assert "sendmsg" in imported
    assert list(filter(forbidden.fullmatch, imported)) == []


def test_it_needs_only_libc_and_protobuf_c():
    dynamic = output_of("readelf", "--dynamic", LIBRARY)
    needed = set(re.findall(r"\(NEEDED\).*\[(lib.*?)\.so", dynamic))
    assert needed - {"libasan", "libubsan"} == {"libc", "libprotobuf-c"}
    assert "[libslotd.so.1]" in dynamic


@pytest.mark.parametrize("compiler", ["gcc -xc -std=c99", "g++ -xc++ -std=c++11"])
def test_the_header_compiles_alone_and_names_functions_as_c_does(compiler):
    assembly = subprocess.run(
        [*compiler.split(), "-Wall", "-Wextra", "-pedantic", "-Werror", "-I", HEADER.parent,
         "-S", "-o", "-", "-"],
        input="#include <slotd.h>\nint main(void) { slotd_close(slotd_new(0, 0)); }\n",
        stdout=subprocess.PIPE, text=True, check=True,
    ).stdout
    assert re.search(r"\bslotd_new\b", assembly)


def test_slotctl_includes_no_private_header_of_the_library():
    own = {str(path.relative_to(CLIENT / "cli")) for path in (CLIENT / "cli").rglob("*.h")}
    included = {
        name for path in (CLIENT / "cli").rglob("*.[ch]")
        for name in re.findall(r'^#include "(.*)"', path.read_text(), re.M)
    }
    assert included - own == {"slotd.h", "text.h", "emv.h"}
