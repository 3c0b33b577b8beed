/* The self-test's steps with the card: power, resets, the ATR, the rate, and each protocol. */
#include <stdlib.h>
#include <string.h>

#include "parse/atr.h"
#include "print/describe.h"
#include "selftest/selftest.h"

/* A slot without a switch cannot tell a mute card from none. */
#define INSERT_A_CARD                                                                              \
	"insert any chip card, and run the test again; if one is in the slot, turn it round or "   \
	"clean its contacts"

/* What a cold reset has shown. */
struct card {
	uint8_t atr[ATR_SIZE_MAX];
	size_t atr_size;
	unsigned offered; /* bit N for T=N */
	enum slotd_protocol protocol;
	uint32_t bit_rate;
	bool is_memory;
	enum slotd_protocol present_protocol;
};

static const struct slotd_slot_info *reset(struct selftest *test, const char *step,
                                           enum slotd_disposition disposition)
{
	struct cli *cli = test->cli;

	if (!step_call(test, step,
	               slotd_reset_async(cli->slot, disposition, SLOTD_PROTOCOL_UNSPECIFIED)))
		return NULL;
	return slotd_request_get_slot_info(cli->request);
}

static bool has_same_atr(const struct card *card, const struct slotd_slot_info *slot)
{
	return slot->atr_size == card->atr_size &&
	       memcmp(slot->atr, card->atr, card->atr_size) == 0;
}

/* The card is powered off first, so that a replay of the report needs no earlier traffic. */
static void check_power(struct selftest *test, struct card *card)
{
	const struct slotd_slot_info *slot;
	uint64_t start_us;

	test->traffic.knows_card = test->state_before == SLOTD_CARD_READY;
	if (!reset(test, "power", SLOTD_POWER_OFF))
		return;
	start_us = monotonic_us();
	slot = reset(test, "power", SLOTD_LEAVE);
	selftest_observe(test, INFERENCE_ACR30U_POWER, slot);
	if (!slot)
		return;
	*card = (struct card){
		.atr_size = slot->atr_size < ATR_SIZE_MAX ? slot->atr_size : ATR_SIZE_MAX,
		.protocol = slot->protocol,
		.present_protocol = slot->protocol,
		.bit_rate = slot->bit_rate,
		/* An SLE4428 gives the ATR 3B 00 in some readers. */
		.is_memory = slot->memory_card || slot->atr_size == 2,
	};
	memcpy(card->atr, slot->atr, card->atr_size);
	report_add_atr(&test->report, card->atr, card->atr_size);
	step_pass(test, "power", "the card was powered off, and came up in %u ms",
	          (unsigned)((monotonic_us() - start_us) / 1000));
}

/* A warm reset may give another ATR, but a cold one gives the same each time. */
static void check_resets(struct selftest *test, struct card *card)
{
	const struct slotd_slot_info *slot = reset(test, "resets", SLOTD_RESET);

	slot = slot ? reset(test, "resets", SLOTD_POWER_CYCLE) : NULL;
	if (slot && !has_same_atr(card, slot))
		step_fail(test, "resets", SYMPTOM_BAD_ATR, "two cold resets gave different ATRs");
	else if (slot)
		step_pass(test, "resets", "the card answered a warm reset and a cold one");
}

static void check_atr(struct selftest *test, struct card *card)
{
	struct atr_report report;

	atr_explain(&report, card->atr, card->atr_size);
	card->offered = report.protocols;
	if (report.problem && !card->is_memory)
		step_end(test, "atr", VERDICT_FAIL,
		         "slotd makes do with this card; if other cards' ATRs are malformed too, "
		         "the reader damages them",
		         "it is malformed: %s", report.problem);
	else
		step_pass(test, "atr", "%s",
		          card->is_memory ? "it is a memory card's" : "it is well formed");
}

/* The reader's parameters say what it runs, and the ATR's TA1 what the card has offered. */
static void check_rate(struct selftest *test, struct card *card)
{
	struct cli *cli = test->cli;
	uint8_t offered = card->atr_size > 2 && card->atr[1] & 0x10 ? card->atr[2] : 0x11;
	const struct slotd_parameters *parameters;
	const struct slotd_error *error;
	AUTO_STRING rate = card->bit_rate ? string_format("%u bit/s, ", (unsigned)card->bit_rate)
	                                  : string_format("%s", "");

	if (card->is_memory) {
		step_skip(test, "rate", "a memory card has none");
		return;
	}
	error = cli_await(cli, slotd_read_parameters_async(cli->slot, 0));
	parameters = slotd_request_get_parameters(cli->request);
	if (error && error->code != SLOTD_ERROR_NOT_SUPPORTED && !*error->reader_error)
		step_fail_on(test, "rate", error);
	else if (error || parameters->size == 0)
		step_skip(test, "rate", "%sbut the reader does not tell its parameters",
		          *rate ? rate : "the card runs, ");
	else if (parameters->data[0] == offered)
		step_pass(test, "rate", "%sFi/Di %02X as the card offers", rate, offered);
	else
		step_end(test, "rate", VERDICT_PASS,
		         "none is needed if the reader, max-rate or EMV mode sets that limit; "
		         "otherwise 'journalctl -u slotd' says why the rate was lowered",
		         "%sFi/Di %02X although the card offers %02X", rate, parameters->data[0],
		         offered);
}

/* Returns the card's rate in that protocol through `ret_rate`. */
static bool enter_protocol(struct selftest *test, struct card *card, const char *step,
                           enum slotd_protocol protocol, uint32_t *ret_rate)
{
	struct cli *cli = test->cli;
	const struct slotd_error *error;

	*ret_rate = card->bit_rate;
	if (protocol == card->present_protocol)
		return true;
	card->present_protocol = SLOTD_PROTOCOL_UNSPECIFIED;
	error = cli_await(cli, slotd_reset_async(cli->slot, SLOTD_RESET, protocol));
	if (error && error->code == SLOTD_ERROR_PROTOCOL_MISMATCH) {
		step_skip(test, step, "%s", error->message);
		return false;
	}
	if (error)
		return step_fail_on(test, step, error);
	card->present_protocol = protocol;
	*ret_rate = slotd_request_get_slot_info(cli->request)->bit_rate;
	return true;
}

/* Tries whether the reader recognises its own command, of class FF, while a T=1 card is active. */
static void try_class_ff(struct selftest *test)
{
	struct cli *cli = test->cli;

	if (selftest_has_feature(test, "capabilities") &&
	    !cli_await(cli, slotd_reader_describe_async(cli->slot)))
		selftest_observe(test, INFERENCE_ACR38X_CLASS_FF,
		                 slotd_request_get_reader_info(cli->request)->capabilities);
}

static void check_protocol(struct selftest *test, struct card *card, enum slotd_protocol protocol)
{
	bool is_t1 = protocol == SLOTD_PROTOCOL_T1;
	const char *step = is_t1 ? "t1" : "t0";
	uint32_t rate;

	if (card->is_memory) {
		step_skip(test, step, "a memory card takes no APDUs");
	} else if (protocol != card->protocol && !(card->offered & 1U << is_t1)) {
		step_skip(test, step, "the card does not offer T=%d", is_t1);
	} else if (enter_protocol(test, card, step, protocol, &rate)) {
		check_commands(test, step, rate);
		selftest_observe(test, is_t1 ? INFERENCE_ACR30U_T1 : INFERENCE_ACR30U_T0,
		                 !selftest_has_stopped(test));
		if (is_t1 && !selftest_has_stopped(test))
			try_class_ff(test);
	}
}

static void check_t0(struct selftest *test, struct card *card)
{
	check_protocol(test, card, SLOTD_PROTOCOL_T0);
}

static void check_t1(struct selftest *test, struct card *card)
{
	check_protocol(test, card, SLOTD_PROTOCOL_T1);
}

/*
 * Resets the card, so that it gets its protocol back and forgets what was selected. The call is a
 * blocking one, which Ctrl-C does not cancel. If a step has failed already, a failure here is not
 * reported.
 */
static void restore(struct selftest *test, const struct card *card)
{
	bool changed = card->present_protocol != card->protocol;

	if (card->atr_size == 0)
		return;
	if (slotd_reset(test->cli->slot, SLOTD_RESET,
	                changed ? card->protocol : SLOTD_PROTOCOL_UNSPECIFIED, NULL) &&
	    !selftest_has_stopped(test))
		step_fail_on(test, "restore", slotd_last_error(test->cli->slotd));
}

void check_card(struct selftest *test)
{
	static const struct {
		const char *name;
		void (*run)(struct selftest *test, struct card *card);
	} steps[] = {
		{ "power", check_power }, { "resets", check_resets }, { "atr", check_atr },
		{ "rate", check_rate },   { "t0", check_t0 },         { "t1", check_t1 },
	};
	struct card card = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		if (step_skip_if_stopped(test, steps[i].name))
			continue;
		if (test->has_card)
			steps[i].run(test, &card);
		else
			step_end(test, steps[i].name, VERDICT_SKIPPED,
			         i == 0 ? INSERT_A_CARD : NULL, "there is no card");
	}
	restore(test, &card);
	test->traffic.knows_card = false;
}
