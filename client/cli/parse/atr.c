/* Puts the bytes of an ATR into words, after ISO 7816-3, clause 8, and ISO 7816-4, 12.1.1. */
#include "parse/atr.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#define PROTOCOL_GLOBAL 15

struct walk {
	struct atr_report *report;
	const uint8_t *atr;
	size_t size;
	size_t at;
	unsigned level;    /* The i of TAi. */
	unsigned protocol; /* The one that the previous TD named. */
	unsigned seen[3];  /* For TA, TB and TC from level 3: the protocols that have had one. */
	bool has_checksum;
};

/* Describes the next `size` bytes and steps over them. */
__attribute__((format(printf, 4, 5))) static void take(struct walk *walk, const char *name,
                                                       size_t size, const char *format, ...)
{
	struct atr_field *field = &walk->report->fields[walk->report->count++];
	va_list arguments;

	snprintf(field->name, sizeof(field->name), "%s", name);
	field->offset = walk->at;
	field->size = size;
	va_start(arguments, format);
	vsnprintf(field->meaning, sizeof(field->meaning), format, arguments);
	va_end(arguments);
	walk->at += size;
}

static void take_rate(struct walk *walk, const char *name, uint8_t byte)
{
	static const unsigned fi[16] = { 372, 372, 558, 744, 1116, 1488, 1860,
		                         0,   0,   512, 768, 1024, 1536, 2048 };
	static const double mhz[16] = { 4, 5, 6, 8, 12, 16, 20, 0, 0, 5, 7.5, 10, 15, 20 };
	static const unsigned di[16] = { 0, 1, 2, 4, 8, 16, 32, 64, 12, 20 };
	unsigned f = fi[byte >> 4], d = di[byte & 0xF];

	if (f == 0 || d == 0)
		take(walk, name, 1, "a reserved value of Fi or Di");
	else
		take(walk, name, 1, "Fi %u, Di %u: %u bit/s at 4 MHz; clock up to %g MHz", f, d,
		     4000000 * d / f, mhz[byte >> 4]);
}

static void take_early_byte(struct walk *walk, const char *name, unsigned kind, uint8_t byte)
{
	if (kind == 1)
		take(walk, name, 1, "programming voltage (obsolete)");
	else if (kind == 0 && walk->level == 1)
		take_rate(walk, name, byte);
	else if (kind == 0)
		take(walk, name, 1, "specific mode: T=%d at %s rate; a warm reset %s change that",
		     byte & 0xF, byte & 0x10 ? "an implicit" : "TA1's",
		     byte & 0x80 ? "cannot" : "may");
	else if (walk->level == 2)
		take(walk, name, 1, "waiting time integer for T=0: %d%s", byte,
		     byte ? "" : " (reserved)");
	else if (byte == 0xFF)
		take(walk, name, 1, "the least guard time: 12 etu for T=0, 11 for T=1");
	else
		take(walk, name, 1, "extra guard time: %d etu", byte);
}

static void take_t1_byte(struct walk *walk, const char *name, unsigned kind, uint8_t byte)
{
	if (kind == 0)
		take(walk, name, 1, "IFSC: the card takes blocks of %d bytes%s", byte,
		     byte == 0 || byte == 0xFF ? " (reserved)" : "");
	else if (kind == 1)
		take(walk, name, 1, "block waiting integer %d%s, character waiting integer %d",
		     byte >> 4, byte >> 4 > 9 ? " (reserved)" : "", byte & 0xF);
	else
		take(walk, name, 1, "blocks are checked by %s", byte & 1 ? "CRC" : "LRC");
}

static void take_classes(struct walk *walk, const char *name, uint8_t byte)
{
	static const char *const stop[] = { "not supported", "when low", "when high",
		                            "in either state" };

	take(walk, name, 1, "voltages:%s%s%s%s; clock stop %s", byte & 1 ? " 5 V" : "",
	     byte & 2 ? " 3 V" : "", byte & 4 ? " 1.8 V" : "", byte & 7 ? "" : " none",
	     stop[byte >> 6]);
}

/* `kind` is 0 for TA, 1 for TB and 2 for TC. */
static void take_interface_byte(struct walk *walk, const char *name, unsigned kind)
{
	uint8_t byte = walk->atr[walk->at];
	bool first = !(walk->seen[kind] & 1u << walk->protocol);

	if (walk->level <= 2) {
		take_early_byte(walk, name, kind, byte);
		return;
	}
	walk->seen[kind] |= 1u << walk->protocol;
	if (first && walk->protocol == 1)
		take_t1_byte(walk, name, kind, byte);
	else if (first && walk->protocol == PROTOCOL_GLOBAL && kind == 0)
		take_classes(walk, name, byte);
	else if (first && walk->protocol == PROTOCOL_GLOBAL && kind == 1)
		take(walk, name, 1, "contact C6 is %s", byte ? "in use" : "not used");
	else
		take(walk, name, 1, "for T=%u; ISO 7816-3 gives it no meaning", walk->protocol);
}

static void take_protocol(struct walk *walk, const char *name)
{
	walk->protocol = walk->atr[walk->at] & 0xF;
	walk->has_checksum |= walk->protocol != 0;
	if (walk->protocol == PROTOCOL_GLOBAL) {
		take(walk, name, 1, "global parameters follow");
		return;
	}
	walk->report->protocols |= 1u << walk->protocol;
	take(walk, name, 1, "offers T=%u", walk->protocol);
}

/* Returns false if the bytes run out. */
static bool take_interface_bytes(struct walk *walk, unsigned present)
{
	for (walk->level = 1; present; walk->level++) {
		unsigned next = 0;

		for (unsigned kind = 0; kind < 4; kind++) {
			char name[16];

			if (!(present & 1u << kind))
				continue;
			if (walk->at == walk->size)
				return false;
			snprintf(name, sizeof(name), "T%c%u", 'A' + kind, walk->level);
			if (kind < 3) {
				take_interface_byte(walk, name, kind);
			} else {
				next = walk->atr[walk->at] >> 4;
				take_protocol(walk, name);
			}
		}
		present = next;
	}
	return true;
}

static bool is_compact_tlv(const uint8_t *bytes, size_t size)
{
	size_t at = 0;

	while (at < size)
		at += 1 + (bytes[at] & 0xF);
	return at == size;
}

static void take_objects(struct walk *walk, size_t end)
{
	static const char *const tags[16] = {
		[1] = "country code",
		[2] = "issuer identification number",
		[3] = "card service data",
		[4] = "initial access data",
		[5] = "card issuer's data",
		[6] = "pre-issuing data",
		[7] = "card capabilities",
		[8] = "status indicator",
		[15] = "application identifier",
	};

	while (walk->at < end) {
		uint8_t head = walk->atr[walk->at];

		take(walk, "historical", 1 + (head & 0xF), "%s",
		     tags[head >> 4] ? tags[head >> 4] : "an object with a reserved tag");
	}
}

static void take_historical_bytes(struct walk *walk, size_t count)
{
	const uint8_t *bytes = walk->atr + walk->at;
	size_t status_size = bytes[0] == 0x00 ? 3 : 0;
	char text[16] = "";

	if ((bytes[0] & 0x7F) == 0 && count > status_size &&
	    is_compact_tlv(bytes + 1, count - 1 - status_size)) {
		take(walk, "historical", 1, "category: compact-TLV objects follow");
		take_objects(walk, walk->at + count - 1 - status_size);
		if (status_size)
			take(walk, "historical", status_size, "life cycle and status word");
		return;
	}
	for (size_t i = 0; i < count; i++)
		text[i] = bytes[i] >= ' ' && bytes[i] <= '~' ? bytes[i] : '.';
	take(walk, "historical", count, "the maker's own format: \"%s\"", text);
}

static const char *take_checksum(struct walk *walk)
{
	uint8_t sum = 0;

	if (walk->at == walk->size)
		return "the check byte TCK is missing";
	for (size_t i = 1; i < walk->at; i++)
		sum ^= walk->atr[i];
	if (sum == walk->atr[walk->at]) {
		take(walk, "TCK", 1, "check byte: correct");
		return NULL;
	}
	take(walk, "TCK", 1, "check byte: should be %02X", sum);
	return "the check byte TCK is wrong";
}

/* Returns the first problem. */
static const char *take_all(struct walk *walk)
{
	const uint8_t *atr = walk->atr;
	size_t historical;

	if (walk->size < 2)
		return "an ATR has at least two bytes";
	if (atr[0] != 0x3B && atr[0] != 0x3F)
		return "an ATR starts with 3B or 3F";
	take(walk, "TS", 1, "%s convention", atr[0] == 0x3B ? "direct" : "inverse");
	historical = atr[1] & 0xF;
	take(walk, "T0", 1, "historical bytes: %zu", historical);
	if (!take_interface_bytes(walk, atr[1] >> 4))
		return "it ends inside the interface bytes";
	if (walk->report->protocols == 0)
		walk->report->protocols = 1u << 0;
	if (historical > walk->size - walk->at)
		return "it ends inside the historical bytes";
	if (historical > 0)
		take_historical_bytes(walk, historical);
	return walk->has_checksum ? take_checksum(walk) : NULL;
}

void atr_explain(struct atr_report *report, const uint8_t *atr, size_t size)
{
	struct walk walk = { report, atr, size < ATR_SIZE_MAX ? size : ATR_SIZE_MAX };

	memset(report, 0, sizeof(*report));
	report->problem = take_all(&walk);
	if (walk.at < walk.size) {
		take(&walk, "rest", walk.size - walk.at, "not understood");
		if (!report->problem)
			report->problem = "bytes follow its end";
	}
	if (size > ATR_SIZE_MAX)
		report->problem = "an ATR has at most 33 bytes";
}
