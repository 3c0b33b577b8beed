/* The self-test's steps that need a person: moving the card, the button, the LEDs, the buzzer. */
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "selftest/selftest.h"

#define PATIENCE_MS 60000
/* A reader without notices is polled four times a second, unless it is configured otherwise. */
#define NOTICE_DELAY_MS 2000
#define ALL_LEDS (SLOTD_LED_GREEN | SLOTD_LED_RED | SLOTD_LED_BLUE)
#define EVENT(name) ((uint32_t)SLOTD_EVENT_BIT(SLOTD_EVENT_##name))

enum reaction {
	REACTION_EVENT,
	REACTION_YES, /* or a bare Enter */
	REACTION_NO,
	REACTION_SKIP, /* also silence, the end of input, and Ctrl-C */
};

static enum reaction read_reaction(void)
{
	char line[256];
	ssize_t size = read(STDIN_FILENO, line, sizeof(line) - 1);
	char first;

	line[size > 0 ? size : 0] = '\0';
	first = line[strspn(line, " \t")];
	if (first == '\n' || first == 'y' || first == 'Y')
		return REACTION_YES;
	return first == 'n' || first == 'N' ? REACTION_NO : REACTION_SKIP;
}

/* Waits for one of the events, or for a line from `input`, which is -1 for none. */
static enum reaction await_reaction(struct selftest *test, uint32_t events, int input, int limit_ms)
{
	struct slotd *slotd = test->cli->slotd;
	uint64_t end_us = monotonic_us() + limit_ms * UINT64_C(1000);

	while (!(test->events & events)) {
		struct pollfd watch[] = { { slotd_get_fd(slotd), POLLIN }, { input, POLLIN } };

		if (cli_interrupted() || monotonic_us() >= end_us)
			return REACTION_SKIP;
		/* The short wait also catches a Ctrl-C that came just before it. */
		poll(watch, ARRAY_SIZE(watch), 100);
		slotd_dispatch(slotd);
		if (watch[1].revents && !(test->events & events))
			return read_reaction();
	}
	return REACTION_EVENT;
}

/* If the person presses Enter before the event has come, the reader gets a moment more. */
static enum reaction ask_for_action(struct selftest *test, const char *action, uint32_t events)
{
	enum reaction reaction;

	test->events = 0;
	fprintf(stderr, "==> %s. If nothing happens then, press Enter. To skip, type s.\n", action);
	reaction = await_reaction(test, events, STDIN_FILENO, PATIENCE_MS);
	if (reaction != REACTION_YES)
		return reaction == REACTION_EVENT ? REACTION_EVENT : REACTION_SKIP;
	return await_reaction(test, events, -1, NOTICE_DELAY_MS) == REACTION_EVENT ? REACTION_EVENT
	                                                                           : REACTION_NO;
}

static enum reaction ask_question(struct selftest *test, const char *question)
{
	fprintf(stderr, "==> %s Type y or n. To skip, type s.\n", question);
	return await_reaction(test, 0, STDIN_FILENO, PATIENCE_MS);
}

/* `obstacle` says why the step does not apply, or is NULL. */
static bool step_may_run(struct selftest *test, const char *step, const char *obstacle)
{
	if (obstacle)
		step_skip(test, step, "%s", obstacle);
	else if (!test->guided)
		step_skip(test, step, "it needs a person at a terminal");
	else
		return !step_skip_if_stopped(test, step);
	return false;
}

static void check_movement(struct selftest *test, const char *step, const char *action,
                           uint32_t event)
{
	enum reaction reaction;

	test->expected_events = EVENT(CARD_REMOVED) | EVENT(CARD_POWERED_OFF);
	reaction = ask_for_action(test, action, event);
	if (reaction == REACTION_SKIP) {
		step_skip(test, step, "it was not done");
		return;
	}
	selftest_observe(test, INFERENCE_ACR40T_SWITCH, reaction == REACTION_EVENT);
	selftest_observe(test, INFERENCE_ACR30U_MESSAGES, reaction == REACTION_EVENT);
	if (reaction == REACTION_NO) {
		step_fail(test, step, SYMPTOM_LOST_NOTICE, "the reader did not report it");
		return;
	}
	test->has_card = !test->has_card;
	step_pass(test, step, "the reader reported it");
}

static const char *obstacle_to_movement(const struct selftest *test, bool needs_card)
{
	if (test->slot->sam)
		return "a SAM socket has no switch";
	if (test->has_card != needs_card)
		return needs_card ? "there is no card" : "the card is still in the slot";
	return NULL;
}

void check_removal(struct selftest *test)
{
	if (step_may_run(test, "removal", obstacle_to_movement(test, true)))
		check_movement(test, "removal", "Take the card out", EVENT(CARD_REMOVED));
}

void check_insertion(struct selftest *test)
{
	if (step_may_run(test, "insertion",
	                 test->guided ? obstacle_to_movement(test, false) : NULL))
		check_movement(test, "insertion", "Insert a card, any chip card",
		               EVENT(CARD_READY) | EVENT(CARD_MUTE));
}

static bool set_button(struct selftest *test, enum slotd_button_mode mode)
{
	return step_call(test, "button", slotd_reader_button_async(test->cli->slot, mode));
}

static void try_presses(struct selftest *test)
{
	enum reaction reaction;

	if (!set_button(test, SLOTD_BUTTON_EVENTS) || !watch_events(test, "button", true))
		return;
	reaction = ask_for_action(test, "Press the reader's button, and let it go",
	                          EVENT(BUTTON_RELEASED));
	if (!watch_events(test, "button", false))
		return;
	if (reaction == REACTION_EVENT && test->has_card) {
		enum reaction second;

		if (!set_button(test, SLOTD_BUTTON_REMOVAL))
			return;
		test->expected_events = EVENT(CARD_REMOVED) | EVENT(CARD_POWERED_OFF);
		second = ask_for_action(test, "Press the button once more", EVENT(CARD_READY));
		if (second != REACTION_SKIP)
			selftest_observe(test, INFERENCE_ACR40T_PRESS, second == REACTION_EVENT);
	}
	if (reaction == REACTION_EVENT)
		step_pass(test, "button", "the reader reported the press");
	else if (reaction == REACTION_SKIP)
		step_skip(test, "button", "it was not done");
	else
		step_end(test, "button", VERDICT_FAIL,
		         "hold the button for a second; if it is still not seen, it is broken",
		         "the reader did not report the press");
}

void check_button(struct selftest *test)
{
	struct cli *cli = test->cli;
	enum slotd_button_mode before;

	if (!step_may_run(test, "button",
	                  selftest_has_feature(test, "button") ? NULL : "this reader has none") ||
	    !set_button(test, SLOTD_BUTTON_UNSPECIFIED))
		return;
	before = slotd_request_get_button_mode(cli->request);
	try_presses(test);
	/* This is a blocking call, which Ctrl-C does not cancel. */
	if (slotd_reader_button(cli->slot, before, NULL))
		step_fail_on(test, "restore", slotd_last_error(cli->slotd));
}

static void judge_signal(struct selftest *test, const char *step, enum reaction reaction)
{
	if (reaction == REACTION_SKIP) {
		step_skip(test, step, "nobody answered");
		return;
	}
	selftest_observe(test, INFERENCE_ACR33U_LENGTH, reaction == REACTION_YES);
	if (reaction == REACTION_YES)
		step_pass(test, step, "a person confirmed it");
	else
		step_end(
			test, step, VERDICT_FAIL,
			"payments do not depend on it; send the report, since this reader may want "
			"the command in another form",
			"the reader took the command, but nothing happened");
}

/* The reader cannot tell which LEDs were lit, so they are left dark. */
void check_leds(struct selftest *test)
{
	struct slotd_slot *slot = test->cli->slot;

	if (!step_may_run(test, "leds",
	                  selftest_has_feature(test, "leds") ? NULL : "slotd can set none") ||
	    !step_call(test, "leds", slotd_reader_set_leds_async(slot, ALL_LEDS)))
		return;
	judge_signal(test, "leds", ask_question(test, "Are the green, red and blue LEDs lit?"));
	if (slotd_reader_set_leds(slot, 0))
		step_fail_on(test, "restore", slotd_last_error(test->cli->slotd));
}

void check_buzzer(struct selftest *test)
{
	if (step_may_run(test, "buzzer",
	                 selftest_has_feature(test, "buzzer") ? NULL : "slotd can sound none") &&
	    step_call(test, "buzzer", slotd_reader_beep_async(test->cli->slot, 0)))
		judge_signal(test, "buzzer", ask_question(test, "Did the reader beep?"));
}
