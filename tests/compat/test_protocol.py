"""No field or enum value of slotd.proto is renumbered, retyped, renamed or removed."""

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from terminal import changes
from versions import TODAY, output_of

PROTO = "proto/slotd.proto"


def describe_field(message, field):
    group = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
    return {"number": field.number, "type": field.type_name or field.Type.Name(field.type),
            "label": field.Label.Name(field.label), "oneof": group}


def describe(messages, enums):
    names = {enum.name: {value.name: value.number for value in enum.value} for enum in enums}
    for message in messages:
        names[message.name] = {
            "declared": True, **describe(message.nested_type, message.enum_type),
            **{f"{field.name}=": describe_field(message, field) for field in message.field},
        }
    return names


def schema(text, folder):
    (folder / "slotd.proto").write_text(text)
    output_of("protoc", "--descriptor_set_out=set", "slotd.proto", cwd=folder)
    (file,) = FileDescriptorSet.FromString((folder / "set").read_bytes()).file
    return {file.package: describe(file.message_type, file.enum_type)}


def protocol_breaks(release, text, folder):
    return changes(schema((release.source / PROTO).read_text(), folder), schema(text, folder))


def test_the_protocol_only_grows(release, tmp_path):
    assert protocol_breaks(release, (TODAY.source / PROTO).read_text(), tmp_path) == []


@pytest.mark.parametrize("before, after, complaint", [
    ("uint32 transaction = 5;", "uint32 transaction = 500;", "Request.transaction=.number"),
    ("uint32 transaction = 5;", "sint32 transaction = 5;", "Request.transaction=.type"),
    ("uint32 transaction = 5;", "repeated uint32 transaction = 5;", "Request.transaction=.label"),
    ("uint32 transaction = 5;", "oneof x { uint32 transaction = 5; }", "transaction=.oneof"),
    ("uint32 transaction = 5;", "", "Request.transaction"),
    ("ERROR_BUSY = 14;", "ERROR_BUSY = 1400;", "ErrorCode.ERROR_BUSY"),
    ("CAUSE_IN_USE = 4;", "", "UnusableReader.Cause.CAUSE_IN_USE"),
])
def test_the_check_can_fail(release, before, after, complaint, tmp_path):
    text = (release.source / PROTO).read_text().replace(before, after)
    assert complaint in "\n".join(protocol_breaks(release, text, tmp_path))
