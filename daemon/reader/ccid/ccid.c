/*
 * The CCID driver: bulk exchanges, notices from the interrupt endpoint, and the abort sequence.
 *
 * Several slots may have a command at once. Their messages share the pipes one at a time, and a
 * reply finds its slot by its sequence number.
 */
#include "reader/ccid/message.h"
#include "reader/driver.h"

#define CLASS_REQUEST_OUT 0x21
#define CLASS_REQUEST_IN 0xA1
#define REQUEST_ABORT 0x01
#define REQUEST_GET_DATA_RATES 0x03
/* Some readers send more than their descriptor allows. */
#define REPLY_SIZE_MIN 512
/* A reader that sends more messages than this after a command, none of which fits, is stuck. */
#define STRAYS_MAX 64
/* A real ACR33U's reply once went on in zeros to 49,184 bytes. */
#define PADDING_MAX (1024 * 1024)
/* A slot sends no further question while the reader has left this many messages unanswered. */
#define UNANSWERED_MAX 2
#define FULL_SPEED_PACKET 64
#define PACKET_PAUSE_MS 10

enum ccid_state {
	CCID_IDLE,
	CCID_LISTING_RATES,
	CCID_COMMANDING,
	/* The remaining states are for a command that has been abandoned. */
	CCID_ABORT_DUE,       /* waiting for the outgoing pipes */
	CCID_ABORT_REQUESTED, /* on the control pipe */
	CCID_ABORTING,
	CCID_ASKING,  /* whether the slot is still busy */
	CCID_WAITING, /* for the command to end, or for the next rung */
};

struct ccid_slot {
	struct reader_slot *owner;
	enum ccid_state state;
	struct list unsent; /* in the list of slots whose message waits for the pipe */
	const struct reader_command *command;
	struct ccid_tag tag;  /* of the latest message */
	struct ccid_tag last; /* of the last command, which outlasts an abort */
	bool last_ended;
	unsigned unanswered; /* messages since the reader last sent anything */
};

struct ccid {
	struct reader *reader;
	struct usb_pipe *out, *in, *interrupt, *control;
	struct list unsent;
	struct ccid_slot *writing, *controlling; /* whose transfer is or was on those pipes */
	uint8_t sequence;
	unsigned strays;
	size_t padding;
	struct ccid_slot slots[READER_SLOTS_MAX];
};

static const struct reader_command status_query = { READER_STATUS };
static const struct reader_command power_off = { READER_POWER_OFF };

static void check(struct ccid *ccid, int error)
{
	if (error < 0)
		reader_transfer_failed(ccid->reader, error);
}

/* Returns the next slot after `previous` that is not idle. With NULL, it starts at slot 0. */
static struct ccid_slot *next_active(struct ccid *ccid, struct ccid_slot *previous)
{
	struct ccid_slot *end = ccid->slots + ccid->reader->traits.slot_count;

	for (struct ccid_slot *slot = previous ? previous + 1 : ccid->slots; slot < end; slot++)
		if (slot->state != CCID_IDLE)
			return slot;
	return NULL;
}

static struct ccid_slot *find_by_sequence(struct ccid *ccid, uint8_t sequence)
{
	for (struct ccid_slot *slot = next_active(ccid, NULL); slot; slot = next_active(ccid, slot))
		if (ccid_tag_takes(slot->tag, sequence) || ccid_tag_takes(slot->last, sequence))
			return slot;
	return NULL;
}

/* A slow command can outlast all 256 sequence numbers, so those in use are skipped. */
static void new_tag(struct ccid *ccid, struct ccid_slot *slot, enum reader_verb verb, bool may_lag)
{
	/* If bSeq may come back one too low, that number stays unused, so no older reply fits. */
	ccid->sequence += may_lag;
	do
		ccid->sequence++;
	while (find_by_sequence(ccid, ccid->sequence) ||
	       (may_lag && find_by_sequence(ccid, ccid->sequence - 1)));
	slot->tag = (struct ccid_tag){ verb, slot->owner->index, ccid->sequence, may_lag };
}

static void write_message(struct ccid *ccid, struct ccid_slot *slot)
{
	uint8_t *message = usb_pipe_buffer(ccid->out);
	size_t size = slot->state == CCID_ABORTING ? ccid_encode_abort(message, slot->tag)
	                                           : ccid_encode(message, slot->tag, slot->command);

	list_remove(&slot->unsent);
	trace_command(ccid->reader, slot->command, message, size, CCID_HEADER_SIZE);
	ccid->writing = slot;
	ccid->strays = 0;
	ccid->padding = 0;
	slot->unanswered++;
	/* With the read already waiting, a prompt reply ends both transfers in one wake-up. */
	check(ccid, usb_pipe_read(ccid->in));
	check(ccid, usb_pipe_write(ccid->out, size));
}

/* CCID 1.1, 5.3.1: a control request, then a bulk command with the same slot and number. */
static void request_abort(struct ccid *ccid, struct ccid_slot *slot)
{
	struct usb_setup setup = {
		.request_type = CLASS_REQUEST_OUT,
		.request = REQUEST_ABORT,
		.value = slot->tag.sequence << 8 | slot->tag.slot,
		.index = ccid->reader->interface->number,
	};

	slot->state = CCID_ABORT_REQUESTED;
	ccid->controlling = slot;
	check(ccid, usb_pipe_control(ccid->control, setup, 0));
}

/* One abort is completed before the next is requested, as firmware may remember only one. */
static struct ccid_slot *next_to_abort(struct ccid *ccid)
{
	struct ccid_slot *found = NULL;

	for (struct ccid_slot *slot = next_active(ccid, NULL); slot;
	     slot = next_active(ccid, slot)) {
		if (slot->state == CCID_ABORTING && !list_empty(&slot->unsent))
			return NULL;
		if (slot->state == CCID_ABORT_DUE && !found)
			found = slot;
	}
	return usb_pipe_is_busy(ccid->control) ? NULL : found;
}

static void use_pipes(struct ccid *ccid)
{
	struct ccid_slot *writer = list_first(&ccid->unsent, struct ccid_slot, unsent);
	struct ccid_slot *aborter = next_to_abort(ccid);

	if (usb_pipe_is_busy(ccid->out))
		return;
	if (aborter)
		request_abort(ccid, aborter);
	if (writer)
		write_message(ccid, writer);
}

static void queue_message(struct ccid *ccid, struct ccid_slot *slot, enum ccid_state state,
                          const struct reader_command *command)
{
	slot->state = state;
	slot->command = command;
	list_append(&ccid->unsent, &slot->unsent);
	use_pipes(ccid);
}

static void become_idle(struct ccid_slot *slot)
{
	slot->state = CCID_IDLE;
	list_remove(&slot->unsent);
}

static void on_written(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;

	if (error < 0 && error != -ECANCELED)
		reader_transfer_failed(ccid->reader, error);
	else
		use_pipes(ccid);
}

static void on_control(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;
	struct ccid_slot *slot = ccid->controlling;
	struct reader_reply rates = { .failed = error < 0, .data = data, .size = size };

	/* Many readers stall the class requests, which harms nothing. */
	if (slot->state == CCID_LISTING_RATES) {
		become_idle(slot);
		ccid->reader->driver_listener->replied(slot->owner, &rates);
	} else if (slot->state == CCID_ABORT_REQUESTED) {
		queue_message(ccid, slot, CCID_ABORTING, &status_query);
	} else {
		use_pipes(ccid);
	}
}

static void count_stray(struct ccid *ccid)
{
	if (++ccid->strays > STRAYS_MAX)
		reader_report(ccid->reader, READER_STUCK, "it keeps sending stray messages");
}

static bool says_busy(const struct reader_reply *reply)
{
	return reply->failed && reply->slot_error == SLOT_ERROR_BUSY;
}

static void settled(struct ccid_slot *slot)
{
	become_idle(slot);
	command_report(slot->owner, COMMAND_SETTLED);
}

/* A reader without Abort refuses it whether or not it is busy, so a refusal proves nothing. */
static void take_answer(struct ccid_slot *slot, const struct reader_reply *reply)
{
	bool refused = slot->state == CCID_ABORTING && reply->failed && !slot->last_ended;

	if (!refused && !says_busy(reply)) {
		settled(slot);
		return;
	}
	slot->state = CCID_WAITING;
	list_remove(&slot->unsent);
	if (says_busy(reply))
		command_report(slot->owner, COMMAND_STILL_BUSY);
}

static void read_while_settling(struct ccid *ccid, struct ccid_slot *slot, const uint8_t *data,
                                size_t size)
{
	bool asked = slot->state == CCID_ABORTING || slot->state == CCID_ASKING;
	struct reader_reply reply;
	enum ccid_verdict verdict;
	const char *defect;

	trace_message(ccid->reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
	if (asked && ccid_decode(data, size, slot->tag, &reply, &defect) == CCID_REPLY) {
		take_answer(slot, &reply);
		return;
	}
	verdict = ccid_decode(data, size, slot->last, &reply, &defect);
	slot->last_ended |= verdict == CCID_REPLY;
	if (verdict == CCID_MORE_TIME)
		command_report(slot->owner, COMMAND_EXTENDED);
	else if (verdict == CCID_REPLY && slot->state == CCID_WAITING)
		settled(slot);
	else
		count_stray(ccid);
}

static void read_reply(struct ccid *ccid, struct ccid_slot *slot, const uint8_t *data, size_t size)
{
	struct reader *reader = ccid->reader;
	const char *defect = NULL;
	struct reader_reply reply;
	enum ccid_verdict verdict = ccid_decode(data, size, slot->tag, &reply, &defect);

	if (verdict == CCID_REPLY) {
		trace_reply(reader, slot->command, &reply, data, CCID_HEADER_SIZE + reply.size);
		/* More padding may follow, and the reader may do nothing else until it is read. */
		if (size > CCID_HEADER_SIZE + reply.size)
			check(ccid, usb_pipe_read(ccid->in));
		become_idle(slot);
		slot->last_ended = !says_busy(&reply);
		reader->driver_listener->replied(slot->owner, &reply);
		return;
	}
	trace_message(reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
	if (verdict == CCID_MORE_TIME)
		command_report(slot->owner, COMMAND_EXTENDED);
	else if (verdict == CCID_MALFORMED)
		reader->driver_listener->garbled(slot->owner, defect);
	else
		count_stray(ccid);
}

/* While one slot alone is active, every message is for it. Otherwise bSeq must name the slot. */
static struct ccid_slot *find_addressee(struct ccid *ccid, const uint8_t *data, size_t size)
{
	struct ccid_slot *first = next_active(ccid, NULL);

	if (!first || !next_active(ccid, first))
		return first;
	return size > CCID_SEQUENCE_OFFSET ? find_by_sequence(ccid, data[CCID_SEQUENCE_OFFSET])
	                                   : NULL;
}

static void read_message(struct ccid *ccid, const uint8_t *data, size_t size)
{
	struct ccid_slot *slot = find_addressee(ccid, data, size);

	if (slot && slot->state == CCID_COMMANDING && list_empty(&slot->unsent)) {
		read_reply(ccid, slot, data, size);
	} else if (slot && slot->state > CCID_COMMANDING) {
		read_while_settling(ccid, slot, data, size);
	} else {
		trace_message(ccid->reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
		count_stray(ccid);
	}
}

static void on_read(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;
	/* No message starts with a zero, so leading zeros pad the message before. */
	size_t zeros = ccid_count_zeros(data, size);
	bool expects_more;

	if (error < 0) {
		reader_transfer_failed(ccid->reader, error);
		return;
	}
	ccid->padding += zeros;
	expects_more = size > 0 && zeros == size && ccid->padding < PADDING_MAX;
	if (!expects_more)
		read_message(ccid, data + zeros, size - zeros);
	for (struct ccid_slot *slot = next_active(ccid, NULL); slot;
	     slot = next_active(ccid, slot)) {
		expects_more = true;
		slot->unanswered = 0;
	}
	if (expects_more && ccid->strays <= STRAYS_MAX)
		check(ccid, usb_pipe_read(ccid->in));
}

static void read_slot_changes(struct reader *reader, const uint8_t *bits, size_t size)
{
	for (unsigned slot = 0; slot < reader->traits.slot_count && slot / 4 < size; slot++) {
		unsigned state = bits[slot / 4] >> slot % 4 * 2;

		reader->driver_listener->card_noticed(reader, slot, state & 0x01, state & 0x02);
	}
}

static void on_notice(void *owner, int error, uint8_t *data, size_t size)
{
	static const char overcurrent[] = "overcurrent; check the card for a short circuit";
	static const char other[] = "the reader reports a hardware error";
	struct ccid *ccid = owner;
	struct reader *reader = ccid->reader;

	if (error == -ENODEV) {
		reader_transfer_failed(reader, error);
		return;
	}
	if (error < 0) {
		reader_report(reader, READER_NOTICES_FAILED,
		              error == -EPIPE ? "an endpoint has halted" : "a USB transfer failed");
		return;
	}
	trace_message(reader, TRACE_NOTICE, data, size, size);
	if (size >= 2 && data[0] == CCID_NOTIFY_SLOT_CHANGE)
		read_slot_changes(reader, data + 1, size - 1);
	else if (size >= 4 && data[0] == CCID_HARDWARE_ERROR)
		reader->driver_listener->alarm(reader, data[1],
		                               data[3] == CCID_OVERCURRENT ? overcurrent : other);
	check(ccid, usb_pipe_read(ccid->interrupt));
}

static size_t whole_packets(size_t size, const struct usb_endpoint *endpoint)
{
	return (size + endpoint->packet_size - 1) / endpoint->packet_size * endpoint->packet_size;
}

static int ccid_open(struct reader *reader)
{
	const struct usb_interface *interface = reader->interface;
	size_t message_max = CCID_HEADER_SIZE + reader->traits.max_data;
	size_t reply_max = message_max > REPLY_SIZE_MIN ? message_max : REPLY_SIZE_MIN;
	struct ccid *ccid = reader->driver_state;

	ccid->reader = reader;
	/* A reply meant for an earlier daemon should not fit our first command. */
	ccid->sequence = now_us();
	list_init(&ccid->unsent);
	for (unsigned i = 0; i < reader->traits.slot_count; i++) {
		ccid->slots[i].owner = &reader->slots[i];
		list_init(&ccid->slots[i].unsent);
	}
	ccid->out = usb_pipe_new(reader->usb, USB_BULK_OUT, message_max, on_written, ccid);
	ccid->in = usb_pipe_new(reader->usb, USB_BULK_IN,
	                        whole_packets(reply_max, &interface->bulk_in), on_read, ccid);
	ccid->control = usb_pipe_new(reader->usb, USB_CONTROL, 4 * reader->traits.rates_listed,
	                             on_control, ccid);
	if (!ccid->out || !ccid->in || !ccid->control)
		return -ENOMEM;
	if (reader->traits.model->features & MODEL_PACED_WRITES)
		usb_pipe_pace(ccid->out, PACKET_PAUSE_MS);
	if (!reader->traits.notifies)
		return 0;

	ccid->interrupt = usb_pipe_new(
		reader->usb, USB_INTERRUPT_IN,
		whole_packets(1 + (reader->traits.slot_count + 3) / 4, &interface->interrupt_in),
		on_notice, ccid);
	return ccid->interrupt ? usb_pipe_read(ccid->interrupt) : -ENOMEM;
}

static void ccid_send(struct reader *reader, unsigned index, const struct reader_command *command)
{
	struct ccid *ccid = reader->driver_state;
	struct ccid_slot *slot = &ccid->slots[index];
	struct usb_setup list_rates = { CLASS_REQUEST_IN, REQUEST_GET_DATA_RATES, 0,
		                        reader->interface->number };
	bool may_lag = reader->traits.model->features & MODEL_LATE_SEQUENCE &&
	               CCID_HEADER_SIZE + command->size > FULL_SPEED_PACKET;

	slot->last_ended = command->verb == READER_GET_RATES;
	if (command->verb == READER_GET_RATES) {
		slot->state = CCID_LISTING_RATES;
		ccid->controlling = slot;
		check(ccid,
		      usb_pipe_control(ccid->control, list_rates, 4 * reader->traits.rates_listed));
		return;
	}
	new_tag(ccid, slot, command->verb, may_lag);
	slot->tag.slot_count = reader->traits.slot_count;
	slot->last = slot->tag;
	queue_message(ccid, slot, CCID_COMMANDING, command);
}

static void forget_command(struct ccid_slot *slot)
{
	slot->last_ended |= !list_empty(&slot->unsent);
	list_remove(&slot->unsent);
	slot->state = CCID_WAITING;
	slot->command = NULL;
}

static void begin_abort(struct ccid *ccid, struct ccid_slot *slot)
{
	forget_command(slot);
	slot->state = CCID_ABORT_DUE;
	slot->unanswered = 0;
	new_tag(ccid, slot, READER_STATUS, false);
	if (ccid->writing == slot)
		usb_pipe_cancel(ccid->out);
	if (ccid->controlling == slot)
		usb_pipe_cancel(ccid->control);
	use_pipes(ccid);
}

static void ccid_settle(struct reader *reader, unsigned index, enum rung rung)
{
	struct ccid *ccid = reader->driver_state;
	struct ccid_slot *slot = &ccid->slots[index];
	const struct reader_command *question = rung == RUNG_POWER_OFF ? &power_off : &status_query;
	bool was_taken = list_empty(&slot->unsent) &&
	                 !(ccid->writing == slot && usb_pipe_is_busy(ccid->out));

	if (rung == RUNG_NONE) {
		forget_command(slot);
	} else if (rung == RUNG_ABORT) {
		begin_abort(ccid, slot);
	} else if (slot->state == CCID_ABORT_REQUESTED) {
		/* The control pipe does not answer, but the bulk pipes still may. */
		usb_pipe_cancel(ccid->control);
	} else if (slot->state != CCID_ABORT_DUE && was_taken &&
	           slot->unanswered < UNANSWERED_MAX) {
		new_tag(ccid, slot, question->verb, false);
		queue_message(ccid, slot, CCID_ASKING, question);
	}
}

static bool ccid_accepts(const struct reader_command *command)
{
	return command->verb != READER_NATIVE;
}

const struct driver ccid_driver = {
	.framing = "ccid",
	.state_size = sizeof(struct ccid),
	.accepts = ccid_accepts,
	.open = ccid_open,
	.send = ccid_send,
	.settle = ccid_settle,
};
