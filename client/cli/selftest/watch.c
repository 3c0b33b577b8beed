/* Follows the traffic and the events of the slot under test, and gives the verdict on them. */
#include <stdlib.h>
#include <string.h>

#include "selftest/selftest.h"

static void on_trace(const struct slotd_trace *trace, void *data)
{
	struct selftest *test = data;
	const struct slotd_reader *reader = test->slot->reader;

	if (trace->reader->interface_number == reader->interface_number &&
	    traffic_read(&test->traffic, trace))
		report_add_message(&test->report, trace, traffic_gave_atr(&test->traffic, trace));
}

static enum symptom symptom_of_event(const struct slotd_event *event)
{
	switch (event->type) {
	case SLOTD_EVENT_READER_REMOVED:
		return SYMPTOM_UNPLUGGED;
	case SLOTD_EVENT_READER_FAULT:
		return SYMPTOM_USB_FAULT;
	case SLOTD_EVENT_CARD_REMOVED:
		return event->in_doubt ? SYMPTOM_NONE : SYMPTOM_CARD_LEFT;
	case SLOTD_EVENT_CARD_POWERED_OFF:
		return event->in_doubt ? SYMPTOM_LOST_POWER : SYMPTOM_NONE;
	default:
		return SYMPTOM_NONE;
	}
}

static void on_event(const struct slotd_event *event, void *data)
{
	struct selftest *test = data;
	enum symptom symptom = symptom_of_event(event);

	if (event->type == SLOTD_EVENT_SLOT_STATE || event->type > SLOTD_EVENT_READER_FAULT)
		return;
	test->events |= SLOTD_EVENT_BIT(event->type);
	if (symptom != SYMPTOM_NONE && !(test->expected_events & SLOTD_EVENT_BIT(event->type)))
		test->traffic.counts[symptom]++;
	report_note(&test->report, "event", "%s%s%s", slotd_event_type_name(event->type),
	            *event->detail ? ": " : "", event->detail);
}

/*
 * Subscribes to the slot's events. Button events are asked for only while they are needed, since
 * the daemon polls the button for its subscribers, and the polls would fill the report.
 */
bool watch_events(struct selftest *test, const char *step, bool with_button)
{
	const char *slots[] = { test->slot->name, NULL };
	uint64_t all = SLOTD_EVENT_BIT(SLOTD_EVENT_READER_FAULT + 1) - 2;
	uint64_t button = SLOTD_EVENT_BIT(SLOTD_EVENT_BUTTON_PRESSED) |
	                  SLOTD_EVENT_BIT(SLOTD_EVENT_BUTTON_RELEASED);

	slotd_set_event_callback(test->cli->slotd, on_event, test);
	return step_call(test, step,
	                 slotd_subscribe_async(test->cli->slotd, slots,
	                                       with_button ? all : all & ~button, 0, 0));
}

/*
 * Returns the slot's number in the reader's messages. slotd numbers slots through all of a device's
 * interfaces, but messages number them within one interface.
 */
static uint8_t number_in_messages(const struct selftest *test)
{
	uint8_t number = 0;

	for (size_t i = 0; i < test->listing->slot_count; i++) {
		const struct slotd_slot_info *other = test->listing->slots[i];

		number += other->reader->id == test->slot->reader->id &&
		          other->index < test->slot->index;
	}
	return number;
}

/* A user who may not trace can still run the other steps. */
void watch_start(struct selftest *test)
{
	test->traffic.slot = number_in_messages(test);
	report_note(&test->report, "slot", "%u", test->traffic.slot);
	slotd_set_trace_callback(test->cli->slotd, on_trace, test);
	test->is_traced = !cli_await(test->cli, slotd_trace_start_async(test->cli->slot, 0));
}

void check_retries(struct selftest *test)
{
	static const unsigned none[SYMPTOM_NONE];
	enum symptom cause;
	AUTO_STRING list = NULL;

	slotd_ping(test->cli->slotd); /* The last messages may still be on their way. */
	cause = traffic_cause(&test->traffic, none);
	for (enum symptom symptom = cause; symptom < SYMPTOM_NONE; symptom++) {
		unsigned count = test->traffic.counts[symptom];
		AUTO_STRING item = string_format("%s (%u)", symptom_text(symptom), count);

		if (count > 0)
			string_join(&list, "; ", item);
	}
	if (selftest_has_stopped(test))
		step_skip(test, "retries", "%s%s",
		          list ? "up to the end: " : "the test ended early", list ? list : "");
	else if (list)
		step_fail(test, "retries", cause, "slotd got over it, but %s", list);
	else if (test->is_traced)
		step_pass(test, "retries", "nothing was lost, damaged or repeated");
	else
		step_end(test, "retries", VERDICT_SKIPPED, symptom_remedy(SYMPTOM_DENIED),
		         "this user may not see the traffic, so retries would go unnoticed");
}
