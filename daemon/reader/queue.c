/* Feeds the driver, and times its commands. */
#include "reader/queue.h"

#include <stdio.h>

#define REPLY_TIMEOUT_MS 3000
/* ISO 7816-3 lets an ATR take 29 s, and the reader may try several voltages. */
#define POWER_ON_TIMEOUT_MS 60000
#define PPS_TIMEOUT_MS 10000
#define LOST_REPLIES_MAX 3
/* With the button's poll interval, this stays below the length of a short press. */
#define BACKGROUND_WAIT_MS 30

/* The reader times the card itself, and a card may take as long as the operation allows. */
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

static struct runner *choose_next(struct reader *reader)
{
	struct runner *patient = NULL;

	list_for_each (struct runner, runner, &reader->queue, link) {
		if (reader->state != READER_READY && runner->urgency != URGENCY_SETUP)
			continue;
		if (!lets_others_pass(reader, runner))
			return runner;
		if (!patient || patient->urgency == URGENCY_BACKGROUND)
			patient = runner;
	}
	return patient;
}

/* Waiting longer than any request does would only keep the reader from its recovery. */
unsigned queue_limit_wait(unsigned timeout_ms)
{
	unsigned limit_ms = config_current()->command_timeout_ms;

	return timeout_ms < limit_ms ? timeout_ms : limit_ms;
}

void queue_pump(struct reader *reader)
{
	bool is_free = reader_is_open(reader) && !reader->current && !reader->delivering &&
	               !reader->recovery.rung;
	struct runner *runner = is_free ? choose_next(reader) : NULL;
	unsigned timeout;

	if (!runner)
		return;

	list_remove(&runner->link);
	reader->current = runner;
	reader->last_urgency = runner->urgency;
	reader->last_verb = runner->operation->command.verb;
	reader->noticed = 0;
	runner->has_sent = true;
	operation_mark_sent(runner->operation);
	timeout = timeout_of(&runner->operation->command);
	if (timeout)
		timer_start(&reader->patience, queue_limit_wait(timeout));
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
	timer_stop(&reader->patience);
	reader_report(reader, READER_ABANDONED, NULL);
}

/* A reader may answer every abort and still be of no use until it is reset. */
static void count_lost_reply(struct reader *reader)
{
	if (++reader->lost_replies < LOST_REPLIES_MAX)
		return;
	reader->lost_replies = 0;
	reader_report(reader, READER_STUCK, "its replies keep getting lost");
}

void queue_replied(struct reader *reader, struct reader_reply *reply)
{
	struct runner *runner = reader->current;

	timer_stop(&reader->patience);
	reader->current = NULL;
	/* It is working on a command that we know nothing of, such as an earlier daemon's. */
	if (reply->failed && reply->slot_error == SLOT_ERROR_BUSY) {
		count_lost_reply(reader);
		reader_report(reader, READER_ABANDONED, NULL);
	} else {
		reader->lost_replies = 0;
	}
	/* The notice came by another endpoint, and may be the newer of the two. */
	if (reader->noticed & UINT32_C(1) << runner->slot)
		reply->presence = PRESENCE_UNKNOWN;
	/* The operation's next command queues behind those of the other slots. */
	reader->delivering = true;
	runner->replied(runner, reply);
	reader->delivering = false;
	queue_pump(reader);
}

static void give_up_reply(struct reader *reader, const char *message)
{
	if (!reader->current)
		return;
	count_lost_reply(reader);
	reader->current->failed(reader->current, ERROR_READER, message);
}

void queue_more_time(struct reader *reader)
{
	if (!reader->current)
		return;
	reader->current->operation->time_requests++;
	reader->current->extended(reader->current);
}

void queue_garbled(struct reader *reader, const char *defect)
{
	char message[FAILURE_MESSAGE_SIZE];

	snprintf(message, sizeof(message), "the reader's reply is malformed: %s", defect);
	give_up_reply(reader, message);
}

static void on_patience_lost(void *owner)
{
	give_up_reply(owner, "the reader does not answer");
}

void queue_fail_current(struct reader *reader, enum error code, const char *message)
{
	if (reader->current)
		reader->current->failed(reader->current, code, message);
}

void queue_fail_all(struct reader *reader, enum error code, const char *message)
{
	struct runner *runner;

	queue_fail_current(reader, code, message);
	while ((runner = list_first(&reader->queue, struct runner, link)))
		runner->failed(runner, code, message);
}

void queue_init(struct reader *reader)
{
	list_init(&reader->queue);
	timer_init(&reader->patience, on_patience_lost, reader);
}
