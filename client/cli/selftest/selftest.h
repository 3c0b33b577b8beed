/* What the steps of slotctl selftest share. */
#pragma once

#include <jansson.h>

#include "cli.h"
#include "selftest/inferences.h"
#include "selftest/report.h"
#include "selftest/traffic.h"

enum verdict {
	VERDICT_PASS,
	VERDICT_FAIL,
	VERDICT_SKIPPED,
};

struct selftest {
	struct cli *cli;
	int command_timeout_ms;
	bool guided; /* A person is at the terminal. */

	/* The slot under test as the test found it, or NULL. It points into the listing. */
	const struct slotd_slot_info *slot;
	const struct slotd_listing *listing;
	struct slotd_request *listing_request;

	enum slotd_card_state state_before;
	bool has_card;
	bool is_traced;
	struct traffic traffic;
	unsigned counts_before[SYMPTOM_NONE]; /* as they were when the present step began */
	uint32_t events;                      /* SLOTD_EVENT_BIT()s, since they were last cleared */
	uint32_t expected_events;             /* those that a person was asked to cause */

	json_t *steps;
	unsigned verdicts[VERDICT_SKIPPED + 1];
	enum finding findings[INFERENCE_COUNT];
	struct report report;
};

/* ---- The end of a step (steps.c). Each prints its line at once. ---- */

#define STEP_FORMAT(index) __attribute__((format(printf, index, (index) + 1)))

/* `remedy` may be NULL. */
STEP_FORMAT(5)
void step_end(struct selftest *test, const char *step, enum verdict verdict, const char *remedy,
              const char *format, ...);
#define step_pass(test, step, ...) step_end(test, step, VERDICT_PASS, NULL, __VA_ARGS__)
#define step_skip(test, step, ...) step_end(test, step, VERDICT_SKIPPED, NULL, __VA_ARGS__)
/* Fails the step. Its cause is `symptom`, unless the step's traffic shows a likelier one. */
STEP_FORMAT(4)
void step_fail(struct selftest *test, const char *step, enum symptom symptom, const char *format,
               ...);
/* Ends the step for a request's error. Returns false, for the caller to pass on. */
bool step_fail_on(struct selftest *test, const char *step, const struct slotd_error *error);
/* Awaits the request, and ends the step if it fails. */
bool step_call(struct selftest *test, const char *step, struct slotd_request *request);

/* Whether a step has failed or Ctrl-C has come, so that no further step should use the reader. */
bool selftest_has_stopped(const struct selftest *test);
/* Skips the step and returns true if the test has stopped. */
bool step_skip_if_stopped(struct selftest *test, const char *step);
/*
 * Records whether an inference has held. One observation against it outweighs any number for it.
 * After Ctrl-C nothing is recorded, because a cancelled request says nothing about the reader.
 */
void selftest_observe(struct selftest *test, enum inference inference, bool holds);
bool selftest_has_feature(const struct selftest *test, const char *feature);

/* ---- The steps ---- */

/* reader.c: finds the slot, and returns false if there is none to test. */
bool check_reader(struct selftest *test);
void check_descriptor(struct selftest *test);
void check_vendor_commands(struct selftest *test);

/* watch.c: starts to follow the slot's traffic and events. */
void watch_start(struct selftest *test);
bool watch_events(struct selftest *test, const char *step, bool with_button);
void check_retries(struct selftest *test);

/* card.c */
void check_card(struct selftest *test);
/* commands.c */
void check_commands(struct selftest *test, const char *step, uint32_t bit_rate);

/* guide.c */
void check_removal(struct selftest *test);
void check_insertion(struct selftest *test);
void check_button(struct selftest *test);
void check_leds(struct selftest *test);
void check_buzzer(struct selftest *test);
