"""The libraries and their headers only grow, and new symbols go into a new version node."""

import re
import subprocess

import pytest

from terminal import changes
from versions import TODAY, output_of

#: Each library, and the header that declares its public types.
LIBRARIES = {
    "lib/libslotd.so.1": "lib/slotd.h",
    "pcsc/libpcsclite.so.1": "pcsc/abi.h",
    "pcsc/libpcsclite-slotd.so.1": "pcsc/abi.h",
    "ctapi/libctapi-slotd.so.1": "ctapi/slotd-ctapi.h",
}
INSTALLED_HEADERS = ["lib/slotd.h", "pcsc/slotd-acr30.h", "ctapi/slotd-ctapi.h"]

#: Programs allocate these structs. The library allocates all others, so those may grow at the end.
FIXED_STRUCTS = ["slotd_memory", "slotd_memory_code"]


def struct_members(header):
    text = output_of("cc", "-w", "-E", "-P", header)
    return {name: re.findall(r"(\w+)(?:\[\w*\])?;", body)
            for name, body in re.findall(r"struct (slotd_\w+) \{(.*?)\}", text, re.S)}


def abidiff(old, new, old_header, new_header, folder):
    """Returns the report, if there is more in it than additions."""
    for library in old, new:
        assert ".debug_info" in output_of("readelf", "-S", library), f"{library} is stripped"
    allowed = [f"name = {name}\nhas_data_member_inserted_at = end"
               for name in struct_members(old_header) if name not in FIXED_STRUCTS]
    (folder / "allowed").write_text("".join(f"[suppress_type]\n{rule}\n" for rule in allowed))
    result = subprocess.run(
        ["abidiff", "--no-default-suppression", "--suppressions", folder / "allowed",
         "--no-added-syms", "--leaf-changes-only", "--drop-private-types",
         "--header-file1", old_header, "--header-file2", new_header, old, new],
        capture_output=True, text=True,
    )
    return [result.stdout + result.stderr] if result.returncode else []


def symbol_nodes(library):
    lines = output_of("nm", "--dynamic", "--defined-only", library).splitlines()
    return {tuple(re.split("@+", line.split()[-1])) for line in lines if "@" in line}


def misplaced_symbols(old, new):
    """The drop-ins have no nodes, since the libraries that they stand in for have none."""
    released = symbol_nodes(old)
    nodes = {node for _, node in released}
    return [f"{name} is new, but {node} is released"
            for name, node in sorted(symbol_nodes(new) - released) if node in nodes]


def compiled_in(old_header, header, folder):
    """The numbers that a program takes from `old_header`, as `header` defines them.

    abidiff sees no macros, and overlooks other changes in a struct that is allowed to grow.
    """
    text = re.sub(r"/\*.*?\*/", "", old_header.read_text(), flags=re.S)
    terms = re.findall(r"^#define (\w+) +\S", text, re.M)
    for body in re.findall(r"enum \w* *\{(.*?)\}", text, re.S):
        terms += re.findall(r"^\s*(\w+)", body, re.M)
    for name, members in struct_members(old_header).items():
        terms += [f"sizeof(struct {name})"] * (name in FIXED_STRUCTS)
        terms += [f"offsetof(struct {name}, {member})" for member in members]
        terms += [f"sizeof(((struct {name} *)0)->{member})" for member in members]
    prints = "".join(f'printf("%lld\\n", (long long)({term}));\n' for term in terms)
    source = f"#include <stddef.h>\n#include <stdio.h>\nint main(void) {{\n{prints}}}\n"
    result = subprocess.run(["cc", "-include", header, "-xc", "-", "-o", folder / "probe"],
                            input=source, capture_output=True, text=True)
    if result.returncode:
        return {"error": result.stderr}
    return dict(zip(terms, output_of(folder / "probe").split()))


def header_breaks(old, new, folder):
    before, after = compiled_in(old, old, folder), compiled_in(old, new, folder)
    assert before and "error" not in before, before
    return [after["error"]] if "error" in after else changes(before, after)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_library_only_grows(release, library, tmp_path):
    libraries = [each.build / "client" / library for each in (release, TODAY)]
    headers = [each.source / "client" / LIBRARIES[library] for each in (release, TODAY)]
    breaks = abidiff(*libraries, *headers, tmp_path) + misplaced_symbols(*libraries)
    assert not breaks, "\n".join(breaks)


@pytest.mark.parametrize("header", INSTALLED_HEADERS)
def test_a_header_keeps_its_numbers(release, header, tmp_path):
    breaks = header_breaks(*(each.source / "client" / header for each in (release, TODAY)),
                           tmp_path)
    assert not breaks, "\n".join(breaks)


SAMPLE = {
    "sample.h": """
#define SLOTD_FLAG 1
enum slotd_code {
    SLOTD_OK,
    SLOTD_BUSY,
};
struct slotd_error { enum slotd_code code; short size; };
struct slotd_memory { int chip; };
struct slotd;
""",
    "sample.c": """
#include "sample.h"
enum state { IDLE, BUSY };
struct slotd { int hidden; enum state state; };
int slotd_read(struct slotd *slotd, struct slotd_memory *card, struct slotd_error *e) { return 0; }
int slotd_beep(int count) { return count + 1; }
int slotd_evict(void) { return 2; }
""",
    "sample.sym": "SLOTD_1 { global: slotd_read; slotd_beep; local: *; };",
}


def build_sample(folder, before="", after=""):
    folder.mkdir()
    for name, text in SAMPLE.items():
        (folder / name).write_text(text.replace(before, after))
    output_of("cc", "-g", "-shared", "-fPIC", "-Wl,--version-script=sample.sym", "sample.c",
              "-o", "sample.so", cwd=folder)
    return folder / "sample.so", folder / "sample.h"


@pytest.mark.parametrize("before, after, complaint", [
    ("short size;", "short size; long more;", None),
    ("SLOTD_BUSY,", "SLOTD_BUSY,\nSLOTD_MORE,", None),
    ("int hidden;", "long first, hidden;", None),
    ("IDLE,", "IDLE, NEW,", None),
    ("*; };", "*; }; SLOTD_2 { global: slotd_evict; } SLOTD_1;", None),
    ("slotd_beep;", "slotd_beep; slotd_evict;", "slotd_evict is new, but SLOTD_1 is released"),
    ("slotd_beep;", "", "slotd_beep"),
    ("SLOTD_1", "SLOTD_2", "slotd_read"),
    ("int count", "long count", "slotd_beep"),
    ("int chip;", "int chip, more;", "slotd_memory"),
    ("short size;", "int first; short size;", "slotd_error"),
    ("short size;", "int size; long more;", "slotd_error"),
    ("SLOTD_OK,", "SLOTD_OK,\nSLOTD_MORE,", "SLOTD_BUSY"),
    ("SLOTD_FLAG 1", "SLOTD_FLAG 2", "SLOTD_FLAG"),
    ("SLOTD_FLAG", "SLOTD_OPTION", "SLOTD_FLAG"),
])
def test_the_checks_tell_additions_from_breaks(before, after, complaint, tmp_path):
    old, old_header = build_sample(tmp_path / "old")
    new, new_header = build_sample(tmp_path / "new", before, after)
    report = "\n".join(
        abidiff(old, new, old_header, new_header, tmp_path) + misplaced_symbols(old, new)
        + header_breaks(old_header, new_header, tmp_path)
    )
    assert complaint in report if complaint else report == ""
