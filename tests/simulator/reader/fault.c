/* Faults that lie in wait on a port, and the steps that set them off. */
#include "reader/fault.h"

#include <errno.h>

#include "card/wallet.h"

#define FOREVER (-1)
#define FAULTS_MAX 4096

static const struct kind {
	const char *name;
	enum step step;
	bool before;
	const char *value_key;
	int value;
} kinds[FAULT_KIND_COUNT] = {
	[FAULT_HOLD] = { "hold", STEP_APDU, true },
	[FAULT_DELAY] = { "delay", STEP_APDU, false, "ms", 100 },
	[FAULT_NO_REPLY] = { "no-reply", STEP_APDU },
	[FAULT_LATE_REPLY] = { "late-reply", STEP_APDU },
	[FAULT_ENDLESS_TIME_EXTENSIONS] = { "endless-time-extensions", STEP_APDU, false, "ms", 20 },
	[FAULT_WEDGE_UNTIL_ABORT] = { "wedge-until-abort", STEP_APDU },
	[FAULT_WEDGE_UNTIL_RESET] = { "wedge-until-reset", STEP_APDU },
	[FAULT_HANG] = { "hang", STEP_APDU, false, "ms", 5000 },
	[FAULT_HALT_IN] = { "halt-in", STEP_APDU },
	[FAULT_HALT_OUT] = { "halt-out", STEP_APDU, true },
	[FAULT_HALT_INTERRUPT] = { "halt-interrupt", STEP_APDU },
	[FAULT_ERROR] = { "error", STEP_APDU },
	[FAULT_UNREADABLE] = { "unreadable", STEP_APDU, true },
	[FAULT_OVERCURRENT] = { "overcurrent", STEP_APDU, true },
	[FAULT_SUSPEND] = { "suspend", STEP_APDU },
	[FAULT_UNPLUG] = { "unplug", STEP_APDU },
	[FAULT_PULL] = { "pull", STEP_APDU },
	[FAULT_SWAP] = { "swap", STEP_APDU },
	[FAULT_MUTE] = { "mute", STEP_TRANSFER, true },
	[FAULT_PARITY] = { "parity", STEP_TRANSFER },
	[FAULT_TIME_EXTENSIONS] = { "time-extensions", STEP_APDU, false, "count", 3 },
	[FAULT_STALE_SEQUENCE] = { "stale-sequence", STEP_APDU, false, "count", 1 },
	[FAULT_WRONG_SEQUENCE] = { "wrong-sequence", STEP_APDU },
	[FAULT_WRONG_SLOT] = { "wrong-slot", STEP_APDU },
	[FAULT_WRONG_TYPE] = { "wrong-type", STEP_APDU },
	[FAULT_WRONG_LENGTH] = { "wrong-length", STEP_APDU, false, "length", 200 },
	[FAULT_FOREIGN_REFUSAL] = { "foreign-refusal", STEP_APDU, true },
	[FAULT_PADDED] = { "padded", STEP_APDU, false, "length", 49184 },
	[FAULT_BAD_CHECKSUM] = { "bad-checksum", STEP_APDU },
	[FAULT_EMPTY_PACKET] = { "empty-packet", STEP_APDU, false, "count", 1 },
	[FAULT_TRUNCATED] = { "truncated", STEP_APDU, false, "length", 7 },
	[FAULT_NO_STATUS_WORD] = { "no-status-word", STEP_APDU, false, "length", 0 },
	[FAULT_REPLACE_DATA] = { "replace-data", STEP_APDU },
	[FAULT_BAD_ATR] = { "bad-atr", STEP_POWER_ON },
	[FAULT_GARBLED] = { "garbled", STEP_TRANSFER },
	[FAULT_WRONG_SEQUENCE_BIT] = { "wrong-sequence-bit", STEP_TRANSFER },
	[FAULT_ENDLESS_WTX] = { "endless-wtx", STEP_TRANSFER },
	[FAULT_LOST_NOTICE] = { "lost-notice", STEP_NOTICE },
	[FAULT_OPEN_FAILS] = { "open-fails", STEP_OPEN, false, "errno", EACCES },
	[FAULT_CLAIMED] = { "claimed", STEP_CLAIM },
};

struct trap {
	struct fault fault;
	unsigned port;
	int slot, ins, skip, times;
	enum step step;
};

static GQueue traps;

const char *fault_name(enum fault_kind kind)
{
	return kinds[kind].name;
}

static void take_particulars(struct fault *fault, struct spec *spec)
{
	const struct kind *kind = &kinds[fault->kind];
	g_autoptr(GByteArray) data = NULL;
	g_autofree char *error = NULL;
	const char *text = "";

	if (kind->value_key)
		fault->value = spec_number(spec, kind->value_key, kind->value, INT_MAX);
	if (fault->kind == FAULT_ERROR)
		fault->value = spec_hex_number(spec, "code", 0x84, 0xFF);
	if (fault->kind == FAULT_SWAP) {
		text = spec_text(spec, "card", "t1");
		if (!wallet_can_supply(text, &error))
			spec_fail(spec, "%s", error);
	}
	if (fault->kind == FAULT_REPLACE_DATA || fault->kind == FAULT_BAD_ATR) {
		text = spec_text(spec, "data", fault->kind == FAULT_BAD_ATR ? "3BFF18" : "");
		data = bytes_from_hex(text);
		if (!data)
			spec_fail(spec, "data needs bytes in hex, not '%s'", text);
	}
	if (g_strlcpy(fault->text, text, sizeof(fault->text)) >= sizeof(fault->text))
		spec_fail(spec, "an option is longer than %zu characters", sizeof(fault->text) - 1);
}

static void take_trigger(struct trap *trap, struct spec *spec)
{
	static const char *const steps[] = { "any",        "power-on", "power-off", "status",
		                             "parameters", "escape",   "abort",     "transfer",
		                             "apdu",       NULL };
	static const char *const moments[] = { "after", "before", NULL };
	const struct kind *kind = &kinds[trap->fault.kind];

	trap->step = kind->step;
	if (kind->step < STEP_OPEN) {
		trap->step = spec_choice(spec, "on", steps, kind->step);
		trap->ins = spec_hex_number(spec, "ins", NO_INS, 0xFF);
		trap->fault.before = spec_choice(spec, "when", moments, kind->before);
	}
	trap->skip = spec_number(spec, "skip", 0, INT_MAX);
	trap->times = spec_number(spec, "times", 1, INT_MAX);
	if (trap->times == 0)
		spec_fail(spec, "times needs at least 1");
	if (spec_flag(spec, "forever") || trap->fault.kind == FAULT_ENDLESS_WTX)
		trap->times = FOREVER;
}

bool fault_add(unsigned port, int slot, struct spec *spec, char **error)
{
	struct trap trap = { .port = port, .slot = slot, .ins = NO_INS };

	for (int kind = FAULT_NONE + 1; kind < FAULT_KIND_COUNT; kind++)
		if (g_ascii_strcasecmp(kinds[kind].name, spec->name) == 0)
			trap.fault.kind = kind;
	if (trap.fault.kind == FAULT_NONE)
		return set_error(error, "no fault is called '%s'; slotsim --help lists them",
		                 spec->name);
	if (traps.length >= FAULTS_MAX)
		return set_error(error, "%d faults are waiting already; clear some", FAULTS_MAX);
	take_trigger(&trap, spec);
	take_particulars(&trap.fault, spec);
	if (!spec_finish(spec, error))
		return false;
	g_queue_push_tail(&traps, g_memdup2(&trap, sizeof(trap)));
	return true;
}

static void trap_delete(GList *link)
{
	g_free(link->data);
	g_queue_delete_link(&traps, link);
}

void faults_clear(unsigned port)
{
	for (GList *link = traps.head, *next; link; link = next) {
		next = link->next;
		if (port == 0 || ((struct trap *)link->data)->port == port)
			trap_delete(link);
	}
}

unsigned faults_pending(unsigned port)
{
	unsigned count = 0;

	for (GList *link = traps.head; link; link = link->next)
		count += ((struct trap *)link->data)->port == port;
	return count;
}

void fault_draw(unsigned port, int slot, unsigned steps, int ins, struct fault *ret_fault)
{
	ret_fault->kind = FAULT_NONE;
	ret_fault->before = false;
	for (GList *link = traps.head, *next; link; link = next) {
		struct trap *trap = link->data;

		next = link->next;
		if (trap->port != port || !(steps & 1U << trap->step) ||
		    (trap->slot != ANY_SLOT && slot != ANY_SLOT && trap->slot != slot) ||
		    (trap->ins != NO_INS && trap->ins != ins))
			continue;
		if (trap->skip > 0) {
			trap->skip--;
		} else if (ret_fault->kind == FAULT_NONE) {
			*ret_fault = trap->fault;
			if (trap->times != FOREVER && --trap->times == 0)
				trap_delete(link);
		}
	}
}
