/* Chooses which command goes to the driver next, and times the reader's reply. */
#include "reader/queue.h"

#include <stdio.h>

#define REPLY_TIMEOUT_MS 3000
/* ISO 7816-3 lets an ATR take 29 s. */
#define POWER_ON_TIMEOUT_MS 30000
#define PPS_TIMEOUT_MS 10000
#define LOST_REPLIES_MAX 3
/*
 * A button poll yields for this long. Added to the poll interval, that is less than a short press.
 */
#define BACKGROUND_WAIT_MS 30

/*
 * Returns 0 for a command that only its operation's deadline limits. The reader times the card
 * itself, and a card may take as long as the operation allows.
 */
static unsigned timeout_of(const struct reader_command *command)
{
	if (command->timeout_ms || verb_carries_data(command->verb))
		return command->timeout_ms;
	if (command->verb == READER_POWER_ON)
		return POWER_ON_TIMEOUT_MS;
	return command->verb == READER_SET_PARAMETERS ? PPS_TIMEOUT_MS : REPLY_TIMEOUT_MS;
}

static bool lets_others_pass(const struct reader *reader, const struct runner *runner)
{
	if (runner->urgency == URGENCY_BACKGROUND)
		return now_ms() - runner->queued_ms < BACKGROUND_WAIT_MS;
	return runner->urgency == URGENCY_ASIDE && reader->last_urgency == URGENCY_ASIDE;
}

static bool is_busy(const struct reader_slot *slot)
{
	return slot->runner || slot->rung != RUNG_NONE;
}

unsigned queue_count_busy_slots(const struct reader *reader)
{
	unsigned count = 0;

	for (unsigned i = 0; i < reader->traits.slot_count; i++)
		count += is_busy(&reader->slots[i]);
	return count;
}

static struct runner *choose_next(struct reader *reader)
{
	struct runner *patient = NULL;

	list_for_each (struct runner, runner, &reader->queue, link) {
		if (reader->state != READER_READY && runner->urgency != URGENCY_SETUP)
			continue;
		if (is_busy(&reader->slots[runner->slot]))
			continue;
		if (!lets_others_pass(reader, runner))
			return runner;
		if (!patient || patient->urgency == URGENCY_BACKGROUND)
			patient = runner;
	}
	return patient;
}

/* Waiting longer than any request does would only delay the reader's recovery. */
unsigned queue_limit_wait(unsigned timeout_ms)
{
	const struct config *config = config_current();

	return config->command_timeout_set && config->command_timeout_ms < timeout_ms
	               ? config->command_timeout_ms
	               : timeout_ms;
}

static void send_command(struct reader *reader, struct runner *runner)
{
	const struct reader_command *command = &runner->operation->command;
	struct reader_slot *slot = &reader->slots[runner->slot];
	unsigned timeout = timeout_of(command);

	list_remove(&runner->link);
	if (!runner->due(runner))
		return;
	reader->last_urgency = runner->urgency;
	slot->had_company = queue_count_busy_slots(reader) > 0;
	slot->runner = runner;
	slot->last_verb = command->verb;
	slot->noticed = false;
	if (timeout)
		timer_start(&slot->patience, queue_limit_wait(timeout));
	reader->driver->send(reader, runner->slot, command);
}

void queue_pump(struct reader *reader)
{
	struct runner *runner;

	while (reader_is_open(reader) && !reader->delivering &&
	       queue_count_busy_slots(reader) < reader->busy_slots_max &&
	       (runner = choose_next(reader)))
		send_command(reader, runner);
}

void queue_add(struct reader *reader, struct runner *runner)
{
	runner->queued_ms = now_ms();
	list_append(&reader->queue, &runner->link);
	queue_pump(reader);
}

bool queue_is_in_flight(const struct runner *runner)
{
	return runner->reader->slots[runner->slot].runner == runner;
}

void queue_remove(struct reader *reader, struct runner *runner)
{
	struct reader_slot *slot = &reader->slots[runner->slot];

	list_remove(&runner->link);
	if (slot->runner != runner)
		return;
	slot->runner = NULL;
	timer_stop(&slot->patience);
	command_report(slot, COMMAND_ABANDONED);
}

void queue_extend(struct reader_slot *slot)
{
	struct runner *runner = slot->runner;
	enum reader_verb verb = slot->last_verb;

	if (!runner)
		return;
	runner->extended(runner);
	if (runner->time_requests_renew &&
	    (verb == READER_POWER_ON || verb == READER_SET_PARAMETERS))
		timer_start(&slot->patience,
		            queue_limit_wait(timeout_of(&runner->operation->command)));
}

/* A reader may answer every abort and still be of no use until it is reset. */
static void count_lost_reply(struct reader *reader)
{
	if (++reader->lost_replies < LOST_REPLIES_MAX)
		return;
	reader->lost_replies = 0;
	reader_report(reader, READER_STUCK, "its replies keep getting lost");
}

/* The reader has refused one command too many, and has not started on it (CCID 1.1, 6.2.6). */
static void take_turns(struct reader *reader, struct runner *runner)
{
	if (reader->busy_slots_max > 1)
		reader_log(
			reader, LOG_WARNING,
			"the reader cannot work in as many slots at once as it declares, so they "
			"will take turns");
	reader->busy_slots_max = 1;
	runner->refused(runner);
	queue_pump(reader);
}

void queue_replied(struct reader_slot *slot, struct reader_reply *reply)
{
	struct reader *reader = slot->reader;
	struct runner *runner = slot->runner;
	bool says_busy = reply->failed && reply->slot_error == SLOT_ERROR_BUSY;
	/* CCID 1.1, 5.3.1: after half an abort, a slot fails every command until a whole one. */
	bool awaits_abort = reply->failed && reply->slot_error == SLOT_ERROR_ABORTED &&
	                    slot->last_verb == READER_STATUS;

	timer_stop(&slot->patience);
	slot->runner = NULL;
	if (says_busy && slot->had_company) {
		take_turns(reader, runner);
		return;
	}
	/* The reader is busy with a command that we do not know, such as an earlier daemon's. */
	if (says_busy || awaits_abort) {
		count_lost_reply(reader);
		command_report(slot, COMMAND_ABANDONED);
	} else {
		reader->lost_replies = 0;
	}
	/* A notice comes by another endpoint, so it may be newer than this reply. */
	if (slot->noticed)
		reply->presence = PRESENCE_UNKNOWN;
	/* The operation's next command queues behind those of the other slots. */
	reader->delivering = true;
	runner->replied(runner, reply);
	reader->delivering = false;
	queue_pump(reader);
}

static void give_up_reply(struct reader_slot *slot, const char *message)
{
	if (!slot->runner)
		return;
	count_lost_reply(slot->reader);
	slot->runner->failed(slot->runner, ERROR_READER, message);
}

void queue_garbled(struct reader_slot *slot, const char *defect)
{
	char message[FAILURE_MESSAGE_SIZE];

	snprintf(message, sizeof(message), "the reader's reply is malformed: %s", defect);
	give_up_reply(slot, message);
}

static void on_patience_lost(void *owner)
{
	give_up_reply(owner, "the reader does not answer");
}

/* The setup would answer a failure with its next command, so only setup_stop() may end it. */
static bool may_fail(const struct runner *runner)
{
	return runner->urgency != URGENCY_SETUP;
}

static struct runner *first_to_fail(struct reader *reader)
{
	list_for_each (struct runner, runner, &reader->queue, link)
		if (may_fail(runner))
			return runner;
	return NULL;
}

void queue_fail_in_flight(struct reader *reader, enum error code, const char *message)
{
	for (unsigned i = 0; i < reader->traits.slot_count; i++) {
		struct runner *runner = reader->slots[i].runner;

		if (runner && may_fail(runner))
			runner->failed(runner, code, message);
	}
}

void queue_fail_all(struct reader *reader, enum error code, const char *message)
{
	struct runner *runner;

	queue_fail_in_flight(reader, code, message);
	while ((runner = first_to_fail(reader)))
		runner->failed(runner, code, message);
}

void queue_init(struct reader *reader)
{
	list_init(&reader->queue);
	for (unsigned i = 0; i < reader->traits.slot_count; i++) {
		struct reader_slot *slot = &reader->slots[i];

		slot->reader = reader;
		slot->index = i;
		timer_init(&slot->patience, on_patience_lost, slot);
	}
}
