/* Feeds the driver, times its commands, and aborts those that go wrong. */
#include "reader/queue.h"

#include <stdio.h>

#include "base/log.h"
#include "reader/driver.h"

#define REPLY_TIMEOUT_MS 3000
/* Power-on may try three voltages, and SetParameters may run a PPS. */
#define SLOW_REPLY_TIMEOUT_MS 10000
#define ABORT_TIMEOUT_MS 1000
#define LOST_REPLIES_MAX 3
/* With the button's poll interval, this stays below the length of a short press. */
#define BACKGROUND_WAIT_MS 30

static bool is_open(const struct reader *reader)
{
	return reader->state == READER_SETTING_UP || reader->state == READER_READY;
}

/* The reader times the card itself, and a card may take as long as the operation allows. */
static unsigned timeout_of(const struct reader_command *command)
{
	if (command->timeout_ms || command->verb == READER_TRANSFER ||
	    command->verb == READER_NATIVE)
		return command->timeout_ms;
	if (command->verb == READER_POWER_ON || command->verb == READER_SET_PARAMETERS ||
	    command->verb == READER_ESCAPE)
		return SLOW_REPLY_TIMEOUT_MS;
	return REPLY_TIMEOUT_MS;
}

static bool lets_others_pass(const struct reader *reader, const struct runner *runner)
{
	if (runner->urgency == URGENCY_BACKGROUND)
		return now_ms() - runner->queued_ms < BACKGROUND_WAIT_MS;
	return runner->urgency == URGENCY_ASIDE && reader->last_urgency == URGENCY_ASIDE;
}

static struct runner *choose_next(struct reader *reader)
{
	struct runner *patient = NULL;

	list_for_each (struct runner, runner, &reader->queue, link) {
		if (reader->state == READER_SETTING_UP && runner->urgency != URGENCY_SETUP)
			continue;
		if (!lets_others_pass(reader, runner))
			return runner;
		if (!patient || patient->urgency == URGENCY_BACKGROUND)
			patient = runner;
	}
	return patient;
}

/* Waiting longer than any request does would only keep the reader from its recovery. */
static void wait_at_most(struct reader *reader, unsigned timeout_ms)
{
	unsigned limit_ms = config_current()->command_timeout_ms;

	timer_start(&reader->patience, timeout_ms < limit_ms ? timeout_ms : limit_ms);
}

void queue_pump(struct reader *reader)
{
	struct runner *runner;
	unsigned timeout;

	if (!is_open(reader) || reader->current || reader->aborting || reader->delivering)
		return;
	runner = choose_next(reader);
	if (!runner)
		return;

	list_remove(&runner->link);
	reader->current = runner;
	reader->last_urgency = runner->urgency;
	reader->noticed = 0;
	runner->has_sent = true;
	operation_mark_sent(runner->operation);
	timeout = timeout_of(&runner->operation->command);
	if (timeout)
		wait_at_most(reader, timeout);
	reader->driver->send(reader, runner->slot, &runner->operation->command);
}

void queue_add(struct reader *reader, struct runner *runner)
{
	if (runner->urgency == URGENCY_BACKGROUND)
		runner->queued_ms = now_ms();
	list_append(&reader->queue, &runner->link);
	queue_pump(reader);
}

void queue_remove(struct reader *reader, struct runner *runner)
{
	list_remove(&runner->link);
	if (reader->current != runner)
		return;
	reader->current = NULL;
	if (!is_open(reader))
		return;
	log_with(LOG_WARNING, &(struct log_fields){ .reader = reader->identity->port },
	         "aborting the reader's command");
	reader->aborting = true;
	wait_at_most(reader, ABORT_TIMEOUT_MS);
	reader->driver->abort(reader);
}

void reader_replied(struct reader *reader, struct reader_reply *reply)
{
	struct runner *runner = reader->current;
	enum reader_verb verb;

	if (!runner)
		return;
	verb = runner->operation->command.verb;
	reader->lost_replies = 0;
	if (reply->failed && reply->slot_error == SLOT_ERROR_BUSY)
		reader_broke(reader, USB_REPAIR_RESET, "it is stuck in an earlier command");
	if (!reply->failed && runner->operation->command.commits)
		reader->recent_faults = 0;
	/* The notice came by another endpoint, and may be the newer of the two. */
	if (reader->noticed & UINT32_C(1) << runner->slot)
		reply->presence = PRESENCE_UNKNOWN;
	if (verb == READER_ESCAPE && runner->urgency != URGENCY_BACKGROUND)
		button_reconsider(&reader->button);

	timer_stop(&reader->patience);
	reader->current = NULL;
	/* The operation's next command queues behind those of the other slots. */
	reader->delivering = true;
	runner_take_reply(runner, reply);
	reader->delivering = false;
	queue_pump(reader);
}

/* A reader may answer every abort and still be of no use until it is reset. */
static void give_up_reply(struct reader *reader, const char *message)
{
	if (!reader->current)
		return;
	if (++reader->lost_replies >= LOST_REPLIES_MAX)
		reader_broke(reader, USB_REPAIR_RESET, "its replies keep getting lost");
	runner_cut(reader->current, ERROR_READER, message);
}

void reader_garbled(struct reader *reader, const char *defect)
{
	char message[FAILURE_MESSAGE_SIZE];

	snprintf(message, sizeof(message), "the reader's reply is malformed: %s", defect);
	give_up_reply(reader, message);
}

void reader_settled(struct reader *reader)
{
	timer_stop(&reader->patience);
	reader->aborting = false;
	queue_pump(reader);
}

static void on_patience_lost(void *owner)
{
	struct reader *reader = owner;

	if (reader->aborting)
		reader_broke(reader, USB_REPAIR_RESET, "it does not answer");
	else
		give_up_reply(reader, "the reader does not answer");
}

void queue_fail_current(struct reader *reader, enum error code, const char *message)
{
	timer_stop(&reader->patience);
	reader->aborting = false;
	if (reader->current)
		runner_cut(reader->current, code, message);
}

void queue_fail_all(struct reader *reader, enum error code, const char *message)
{
	struct runner *runner;

	queue_fail_current(reader, code, message);
	while ((runner = list_first(&reader->queue, struct runner, link)))
		runner_cut(runner, code, message);
}

void queue_init(struct reader *reader)
{
	list_init(&reader->queue);
	timer_init(&reader->patience, on_patience_lost, reader);
}

void queue_done(struct reader *reader)
{
	timer_stop(&reader->patience);
}
