/* A command's way through a card: to its application, the time it takes, and the answer's parts. */
#include "card/execution.h"

#include "base/record.h"
#include "card/card.h"

#define STATUS_SIZE 2

void execution_init(struct execution *execution)
{
	execution->command = g_byte_array_new();
	execution->unsent = g_byte_array_new();
}

void execution_done(struct execution *execution)
{
	g_byte_array_unref(execution->command);
	g_byte_array_unref(execution->unsent);
}

void card_note_execution(struct card *card, const uint8_t *command, size_t command_length,
                         const uint8_t *response, size_t response_length)
{
	card->executed++;
	card->executed_bytes += command_length + response_length;
	RECORD("apdu", card->where, "{sI so so}", "serial", (json_int_t)card->serial, "command",
	       json_hex(command, command_length), "response", json_hex(response, response_length));
}

/* GET RESPONSE and 6C xx belong to the transport, so the record leaves them out. */
static void note_once(struct card *card)
{
	struct execution *execution = &card->execution;
	const GByteArray *command = execution->command, *answer = execution->unsent;
	bool fetches = command->len >= APDU_HEADER_SIZE && command->data[1] == INS_GET_RESPONSE;
	bool corrects = answer->len == STATUS_SIZE && answer->data[0] == SW_WRONG_LE >> 8;

	if (!execution->noted && !fetches && !corrects)
		card_note_execution(card, command->data, command->len, answer->data, answer->len);
	execution->noted = true;
}

void execution_abandon(struct card *card)
{
	if (card_is_working(card))
		note_once(card);
	card->execution.state = EXECUTION_IDLE;
	g_byte_array_set_size(card->execution.unsent, 0);
}

/* Sends up to `limit` bytes of the answer, and says with 61 xx how many more there are. */
static void send_part(struct execution *execution, size_t limit, GByteArray *out)
{
	size_t count = MIN(limit, execution->unsent->len), left = execution->unsent->len - count;

	g_byte_array_append(out, execution->unsent->data, count);
	g_byte_array_remove_range(execution->unsent, 0, count);
	bytes_add_be(out, left ? SW_MORE_DATA | (left > 0xFF ? 0 : left) : execution->status,
	             STATUS_SIZE);
}

static void get_response(struct execution *execution, const struct apdu *apdu, GByteArray *out)
{
	if (apdu->exact && apdu->ne > execution->unsent->len)
		bytes_add_be(out, SW_WRONG_LE | execution->unsent->len, STATUS_SIZE);
	else
		send_part(execution, apdu->ne, out);
}

static void send_answer(struct card *card, GByteArray *out)
{
	struct execution *execution = &card->execution;
	GByteArray *answer = execution->unsent;
	size_t length;

	execution->state = EXECUTION_IDLE;
	if (answer->len < STATUS_SIZE || card_takes_any_bytes(card)) {
		g_byte_array_append(out, answer->data, answer->len);
		g_byte_array_set_size(answer, 0);
		return;
	}
	length = answer->len - STATUS_SIZE;
	execution->status = bytes_get_be(answer->data + length, STATUS_SIZE);
	/* T=0 cannot tell case 3 from case 4, so it keeps the data for GET RESPONSE. */
	g_byte_array_set_size(answer, execution->ne > 0 || card->protocol == 0 ? length : 0);
	if (card->protocol == 0 && card->application->type->warns_first &&
	    execution->status != SW_OK) {
		bytes_add_be(out, execution->status, STATUS_SIZE);
		execution->status = SW_OK;
		return;
	}
	/* T=0 cannot send less than was asked for, and after 6C xx the command would run again. */
	send_part(execution, execution->exact && length < execution->ne ? 0 : execution->ne, out);
}

/* Returns true once the answer may go out. */
static bool advance(struct card *card)
{
	struct execution *execution = &card->execution;
	const struct application_type *type = card->application->type;

	if (execution->state == EXECUTION_AWAITING) {
		enum progress progress =
			type->collect ? type->collect(card->application, execution->unsent)
				      : PROGRESS_DONE;

		if (progress != PROGRESS_PENDING)
			execution->state =
				progress == PROGRESS_DONE ? EXECUTION_DELAYING : EXECUTION_FAILED;
	}
	return execution->state == EXECUTION_DELAYING &&
	       g_get_monotonic_time() >= execution->ready_us;
}

void card_resume(struct card *card, GByteArray *out)
{
	bool ready = advance(card);

	if (card->execution.state == EXECUTION_DELAYING)
		note_once(card);
	if (ready)
		send_answer(card, out);
}

static void start(struct card *card, const struct apdu *apdu)
{
	struct execution *execution = &card->execution;
	bool slow = card->busy_ins < 0 || card->busy_ins == apdu->ins;
	int64_t now = g_get_monotonic_time();

	execution->state = EXECUTION_AWAITING;
	execution->noted = false;
	execution->ne = apdu->ne;
	execution->exact = apdu->exact;
	execution->ready_us = now + (slow ? card->busy_us : 0);
	execution->next_request_us = now + card->busy_interval_us;
	g_byte_array_set_size(execution->command, 0);
	g_byte_array_append(execution->command, apdu->bytes, apdu->length);
	g_byte_array_set_size(execution->unsent, 0);
	card->application->type->execute(card->application, apdu, execution->unsent);
}

void card_run_apdu(struct card *card, const struct apdu *apdu, GByteArray *out)
{
	if (card_is_working(card)) {
		card_resume(card, out);
	} else if (card->only_class >= 0 && apdu->cla != card->only_class) {
		if (card->forgetful)
			execution_abandon(card);
		bytes_add_be(out, SW_UNKNOWN_CLA, STATUS_SIZE);
	} else if (apdu->ins == INS_GET_RESPONSE && card->execution.unsent->len > 0) {
		get_response(&card->execution, apdu, out);
	} else {
		start(card, apdu);
		card_resume(card, out);
	}
}

void card_run_bytes(struct card *card, const uint8_t *bytes, size_t length, GByteArray *out)
{
	struct apdu apdu;

	if (apdu_parse(&apdu, bytes, length))
		card_run_apdu(card, &apdu, out);
	else if (card_takes_any_bytes(card) || card_is_working(card))
		card_run_apdu(card, &(struct apdu){ .bytes = bytes, .length = length }, out);
	else
		bytes_add_be(out, SW_WRONG_LENGTH, STATUS_SIZE);
}

bool card_takes_any_bytes(const struct card *card)
{
	return card->application->type->verbatim && card->protocol != 0;
}

bool card_is_working(const struct card *card)
{
	return card->execution.state != EXECUTION_IDLE;
}

bool card_owes_reply(const struct card *card)
{
	return card_is_working(card) && !card->t1.request;
}

enum card_activity card_poll(struct card *card)
{
	struct execution *execution = &card->execution;
	int64_t now = g_get_monotonic_time();

	if (advance(card))
		return CARD_READY;
	if (execution->state == EXECUTION_FAILED || execution->state == EXECUTION_IDLE)
		return CARD_MUTE;
	if (now < execution->next_request_us)
		return CARD_WORKING;
	execution->next_request_us = now + card->busy_interval_us;
	/* Where the host runs T=1, the request for time is the card's next block. */
	return card->t1.withholding ? CARD_READY : CARD_ASKS_FOR_TIME;
}

void card_hurry(struct card *card)
{
	card->execution.ready_us = 0;
}
