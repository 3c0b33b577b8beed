/* The self-test's steps that concern the reader alone: finding it, its descriptor, its escapes. */
#include <stdlib.h>
#include <string.h>

#include "parse/hex.h"
#include "print/describe.h"
#include "selftest/selftest.h"

/* CCID 1.1, 5.1 */
enum descriptor_field {
	FIELD_VOLTAGES = 5,
	FIELD_PROTOCOLS = 6,
	FIELD_CLOCK = 10,
	FIELD_MAX_RATE = 23,
	FIELD_LEVEL = 42,
	FIELD_MAX_MESSAGE = 44,
	DESCRIPTOR_SIZE = 54,
};

#define LEVEL_SHORT_APDU 2
/* A header, and 256 bytes with their status word. */
#define LONGEST_SHORT_REPLY (10 + 258)

static const char *remedy_for_unusable(enum slotd_unusable_cause cause)
{
	switch (cause) {
	case SLOTD_UNUSABLE_UNSUPPORTED:
		return "use a CCID reader that works at TPDU or APDU level";
	case SLOTD_UNUSABLE_IGNORED:
		return "take 'ignore' out of the reader's section of slotd.conf";
	case SLOTD_UNUSABLE_PERMISSION:
		return "slotd may not open the device; 'slotctl doctor' checks the udev rule";
	case SLOTD_UNUSABLE_IN_USE:
		return "stop the program or driver that holds the reader; 'slotctl doctor' names "
		       "it";
	default:
		return "plug the reader in again, into another port, and read 'journalctl -u "
		       "slotd'";
	}
}

/* Without --slot, a reader that the configuration ignores counts only if there is no other. */
static const struct slotd_unusable_reader *find_unusable(const struct selftest *test)
{
	const char *name = test->cli->slot_name;

	for (size_t i = 0; i < test->listing->unusable_count; i++) {
		const struct slotd_unusable_reader *unusable = test->listing->unusable[i];
		size_t length = strlen(unusable->reader->port);

		if (name ? strncmp(name, unusable->reader->port, length) == 0 &&
		                    strchr("/", name[length])
		         : unusable->cause != SLOTD_UNUSABLE_IGNORED ||
		                    test->listing->slot_count == 0)
			return unusable;
	}
	return NULL;
}

/* A SAM is tested only when it is named, since a reset would end its session. */
static const struct slotd_slot_info *choose_slot(const struct selftest *test, bool *ret_ambiguous)
{
	const struct slotd_slot_info *with_card = NULL, *first = NULL;
	bool several_cards = false, several_readers = false;

	for (size_t i = 0; i < test->listing->slot_count; i++) {
		const struct slotd_slot_info *slot = test->listing->slots[i];

		if (!slot_is_chosen(test->cli, slot) || (slot->sam && !test->cli->slot_name))
			continue;
		first = first ? first : slot;
		several_readers |= strcmp(first->reader->port, slot->reader->port) != 0;
		if (slot->state != SLOTD_CARD_ABSENT) {
			several_cards |= with_card != NULL;
			with_card = slot;
		}
	}
	*ret_ambiguous = with_card ? several_cards : several_readers;
	return with_card ? with_card : first;
}

/* If the daemon gives no recording, the test goes on without the reader's description. */
static void read_recording(struct selftest *test, const char *name, unsigned flags)
{
	struct cli *cli = test->cli;
	struct slotd_slot *slot = must(slotd_slot_new(cli->slotd, name));

	if (!cli_await(cli, slotd_read_recording_async(slot, flags)))
		report_set_head(&test->report, slotd_request_get_recording(cli->request)->text);
	slotd_slot_free(slot);
}

static void fail_unusable(struct selftest *test, const struct slotd_unusable_reader *unusable)
{
	AUTO_STRING usb_id = usb_id_format(unusable->reader);

	/* An unusable reader cannot be traced live, so the report gets its last messages. */
	read_recording(test, unusable->reader->port, 0);
	report_hide(&test->report, unusable->reader->serial);
	step_end(test, "reader", VERDICT_FAIL, remedy_for_unusable(unusable->cause),
	         "%s (%s) at %s: %s", unusable->reader->name, usb_id, unusable->reader->port,
	         unusable->reason);
}

static bool check_daemon(struct selftest *test)
{
	struct cli *cli = test->cli;

	if (!step_call(test, "daemon", slotd_list_async(cli->slotd)))
		return false;
	test->listing_request = cli->request;
	cli->request = NULL;
	test->listing = slotd_request_get_listing(test->listing_request);
	report_note(&test->report, "slotd", "%s", slotd_get_daemon_version(cli->slotd));
	step_pass(test, "daemon", "slotd %s answers", slotd_get_daemon_version(cli->slotd));
	return true;
}

bool check_reader(struct selftest *test)
{
	const struct slotd_unusable_reader *unusable;
	const struct slotd_slot_info *slot;
	AUTO_STRING usb_id = NULL;
	bool ambiguous;

	if (!check_daemon(test))
		return false;
	unusable = find_unusable(test);
	slot = choose_slot(test, &ambiguous);
	if (unusable && !(slot && test->cli->slot_name))
		fail_unusable(test, unusable);
	else if (ambiguous || (!slot && test->listing->slot_count > 0))
		step_end(test, "reader", VERDICT_FAIL,
		         "name one of the slots of 'slotctl list' with --slot", "%s",
		         ambiguous ? "several slots could be meant" : "no slot fits");
	else if (!slot)
		step_end(test, "reader", VERDICT_FAIL,
		         "plug the reader in; if it is plugged in, run 'slotctl doctor'",
		         "slotd has no reader");
	if (!slot || selftest_has_stopped(test))
		return false;

	test->slot = slot;
	test->has_card = slot->state != SLOTD_CARD_ABSENT;
	usb_id = usb_id_format(slot->reader);
	report_hide(&test->report, slot->reader->serial);
	read_recording(test, slot->name, SLOTD_RECORDING_HEADER_ONLY);
	step_pass(test, "reader", "%s (%s), slot %s", slot->reader->name, usb_id, slot->name);
	if (strcmp(usb_id, "072f:0001") == 0)
		selftest_observe(test, INFERENCE_ACR30U_USB_ID, true);
	for (size_t i = 0; i < test->listing->slot_count; i++) {
		const struct slotd_slot_info *other = test->listing->slots[i];

		if (other->sam && other->atr_size > 0 && other->reader->id == slot->reader->id)
			selftest_observe(test, INFERENCE_ACR33U_SAMS, true);
	}
	return true;
}

static uint32_t number_at(const uint8_t *bytes)
{
	return bytes[0] | bytes[1] << 8 | bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static char *bits_format(unsigned bits, const char *const *names)
{
	char *list = NULL;

	for (unsigned i = 0; names[i]; i++)
		if (bits & 1U << i)
			string_join(&list, ", ", names[i]);
	return list;
}

void check_descriptor(struct selftest *test)
{
	static const char *const levels[] = { "TPDU", "short-APDU", "extended-APDU", NULL };
	static const char *const protocols[] = { "T=0", "T=1", NULL };
	static const char *const voltages[] = { "5 V", "3 V", "1.8 V", NULL };
	AUTO_STRING hex = report_fact(&test->report, "descriptor");
	AUTO_STRING summary = NULL;
	uint8_t bytes[DESCRIPTOR_SIZE];
	char problem[HEX_PROBLEM_SIZE];
	size_t size;

	if (strlen(hex) != 2 * sizeof(bytes) ||
	    !hex_parse(hex, strlen(hex), bytes, &size, problem) || size != sizeof(bytes)) {
		step_skip(test, "descriptor", "%s",
		          test->report.head ? "this reader has no CCID descriptor"
		                            : "slotd does not tell it to this user");
		return;
	}
	for (size_t i = 0; i < 3; i++) {
		const char *const *const names[] = { levels, protocols, voltages };
		const uint8_t fields[] = { FIELD_LEVEL, FIELD_PROTOCOLS, FIELD_VOLTAGES };
		AUTO_STRING list = bits_format(bytes[fields[i]], names[i]);

		if (list)
			string_join(&summary, "; ", list);
	}
	if ((bytes[FIELD_LEVEL] & 0x07) == LEVEL_SHORT_APDU &&
	    number_at(bytes + FIELD_MAX_MESSAGE) < LONGEST_SHORT_REPLY)
		step_end(test, "descriptor", VERDICT_FAIL,
		         "use this reader only with cards whose commands and answers are short",
		         "its messages of %u bytes cannot hold an answer of 256",
		         (unsigned)number_at(bytes + FIELD_MAX_MESSAGE));
	else
		step_pass(test, "descriptor", "%s; %u kHz, up to %u bit/s",
		          summary ? summary : "no level", (unsigned)number_at(bytes + FIELD_CLOCK),
		          (unsigned)number_at(bytes + FIELD_MAX_RATE));
}

static bool read_information(struct selftest *test, char **summary)
{
	const struct slotd_reader_info *info;

	if (!step_call(test, "vendor", slotd_reader_describe_async(test->cli->slot)))
		return false;
	info = slotd_request_get_reader_info(test->cli->request);
	if (*info->firmware) {
		report_note(&test->report, "firmware", "%s", info->firmware);
		*summary = string_format("firmware %s", info->firmware);
	}
	if (info->capabilities)
		string_join(summary, ", ", "reader information");
	selftest_observe(test, INFERENCE_ACR30U_STATUS, info->capabilities);
	return true;
}

void check_vendor_commands(struct selftest *test)
{
	struct slotd_slot *slot = test->cli->slot;
	bool has_firmware = selftest_has_feature(test, "firmware");
	AUTO_STRING summary = NULL;

	if (step_skip_if_stopped(test, "vendor") || !read_information(test, &summary))
		return;
	if (selftest_has_feature(test, "voltage")) {
		if (!step_call(test, "vendor",
		               slotd_reader_voltage_async(slot, SLOTD_VOLTAGE_UNSPECIFIED)))
			return;
		string_join(&summary, ", ", "voltage sequence");
	}
	if (selftest_has_feature(test, "button")) {
		if (!step_call(test, "vendor",
		               slotd_reader_button_async(slot, SLOTD_BUTTON_UNSPECIFIED)))
			return;
		string_join(&summary, ", ", "button mode");
	} else {
		selftest_observe(test, INFERENCE_ACR40T_NO_BUTTON, true);
	}

	if (summary)
		step_pass(test, "vendor", "read %s", summary);
	else if (!has_firmware && !selftest_has_feature(test, "capabilities"))
		step_skip(test, "vendor", "slotd knows no vendor commands for this reader");
	else if (!test->has_card)
		step_skip(test, "vendor", "this reader describes itself only with a card");
	else
		step_fail(test, "vendor", SYMPTOM_REFUSAL, "the reader did not describe itself");
}
