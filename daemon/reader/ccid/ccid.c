/* The CCID driver: bulk exchanges, notices from the interrupt endpoint, and the abort sequence. */
#include "reader/ccid/message.h"
#include "reader/driver.h"

#define CLASS_REQUEST_OUT 0x21
#define CLASS_REQUEST_IN 0xA1
#define REQUEST_ABORT 0x01
#define REQUEST_GET_DATA_RATES 0x03
/* Some readers send more than their descriptor allows. */
#define REPLY_SIZE_MIN 512
/* Messages that answer nothing, for one command. */
#define STRAYS_MAX 64
/* A real ACR33U's reply once went on in zeros to 49,184 bytes. */
#define PADDING_MAX (1024 * 1024)
/* A reader that takes messages without reading them gets no more than these. */
#define UNANSWERED_MAX 2
#define FULL_SPEED_PACKET 64
#define PACKET_PAUSE_MS 10

enum ccid_state {
	CCID_IDLE,
	CCID_COMMANDING,
	CCID_LISTING_RATES,
	CCID_ABORT_CLEARING, /* waiting for the outgoing transfers to end */
	CCID_ABORT_REQUESTED,
	CCID_ABORT_COMMANDED,
	CCID_ASKING,  /* whether it is still busy */
	CCID_WAITING, /* for the abandoned command to end, or for the next rung */
};

struct ccid {
	struct reader *reader;
	struct usb_pipe *out, *in, *interrupt, *control;
	enum ccid_state state;
	struct ccid_tag tag;
	const struct reader_command *command;
	const struct reader_command *unsent; /* waiting for the previous write to be reaped */
	struct ccid_tag last;                /* of the last command, which outlasts an abort */
	bool last_ended;
	unsigned unanswered; /* messages since the reader last sent anything */
	unsigned strays;
	size_t padding;
};

static void check(struct ccid *ccid, int error)
{
	if (error < 0)
		reader_transfer_failed(ccid->reader, error);
}

static void write_message(struct ccid *ccid, size_t size)
{
	static const struct reader_command own = { READER_STATUS };

	trace_command(ccid->reader, ccid->state == CCID_COMMANDING ? ccid->command : &own,
	              usb_pipe_buffer(ccid->out), size, CCID_HEADER_SIZE);
	ccid->strays = 0;
	ccid->padding = 0;
	ccid->unanswered++;
	/* With the read already waiting, a prompt reply ends both transfers in one wake-up. */
	check(ccid, usb_pipe_read(ccid->in));
	check(ccid, usb_pipe_write(ccid->out, size));
}

static void write_command(struct ccid *ccid)
{
	const struct reader_command *command = ccid->unsent;

	if (!command || usb_pipe_is_busy(ccid->out))
		return;
	ccid->unsent = NULL;
	write_message(ccid, ccid_encode(usb_pipe_buffer(ccid->out), ccid->tag, command));
}

/* CCID 1.1, 5.3.1: a control request, then a bulk command with the same slot and number. */
static void request_abort(struct ccid *ccid)
{
	struct usb_setup setup = {
		.request_type = CLASS_REQUEST_OUT,
		.request = REQUEST_ABORT,
		.value = ccid->tag.sequence << 8 | ccid->tag.slot,
		.index = ccid->reader->interface->number,
	};

	if (usb_pipe_is_busy(ccid->out) || usb_pipe_is_busy(ccid->control))
		return;
	ccid->state = CCID_ABORT_REQUESTED;
	check(ccid, usb_pipe_control(ccid->control, setup, 0));
}

static void on_written(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;

	if (error < 0 && error != -ECANCELED)
		reader_transfer_failed(ccid->reader, error);
	else if (ccid->state == CCID_ABORT_CLEARING)
		request_abort(ccid);
	else
		write_command(ccid);
}

static void on_control(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;

	/* Many readers stall the class requests, which harms nothing. */
	if (error == -ENODEV) {
		reader_transfer_failed(ccid->reader, error);
	} else if (ccid->state == CCID_LISTING_RATES) {
		ccid->state = CCID_IDLE;
		ccid->reader->driver_listener->replied(
			ccid->reader,
			&(struct reader_reply){ .failed = error < 0, .data = data, .size = size });
	} else if (ccid->state == CCID_ABORT_CLEARING) {
		request_abort(ccid);
	} else if (ccid->state == CCID_ABORT_REQUESTED) {
		ccid->state = CCID_ABORT_COMMANDED;
		write_message(ccid, ccid_encode_abort(usb_pipe_buffer(ccid->out), ccid->tag));
	}
}

static void skip_stray(struct ccid *ccid)
{
	if (++ccid->strays > STRAYS_MAX)
		reader_report(ccid->reader, READER_STUCK, "it keeps sending stray messages");
	else
		check(ccid, usb_pipe_read(ccid->in));
}

static bool says_busy(const struct reader_reply *reply)
{
	return reply->failed && reply->slot_error == SLOT_ERROR_BUSY;
}

static void settled(struct ccid *ccid)
{
	ccid->state = CCID_IDLE;
	reader_report(ccid->reader, READER_SETTLED, NULL);
}

/* A reader that has no Abort refuses it whether or not it is busy, so that tells nothing. */
static void take_answer(struct ccid *ccid, const struct reader_reply *reply)
{
	bool refused = ccid->state == CCID_ABORT_COMMANDED && reply->failed && !ccid->last_ended;

	if (!refused && !says_busy(reply)) {
		settled(ccid);
		return;
	}
	ccid->state = CCID_WAITING;
	if (says_busy(reply))
		reader_report(ccid->reader, READER_STILL_BUSY, NULL);
	check(ccid, usb_pipe_read(ccid->in));
}

static void read_while_settling(struct ccid *ccid, const uint8_t *data, size_t size)
{
	bool asked = ccid->state == CCID_ABORT_COMMANDED || ccid->state == CCID_ASKING;
	struct reader_reply reply;
	enum ccid_verdict verdict;
	const char *defect;

	trace_message(ccid->reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
	if (asked && ccid_decode(data, size, ccid->tag, &reply, &defect) == CCID_REPLY) {
		take_answer(ccid, &reply);
		return;
	}
	verdict = ccid_decode(data, size, ccid->last, &reply, &defect);
	ccid->last_ended |= verdict == CCID_REPLY;
	if (verdict == CCID_MORE_TIME) {
		reader_report(ccid->reader, READER_STILL_WORKING, NULL);
		check(ccid, usb_pipe_read(ccid->in));
	} else if (verdict == CCID_REPLY && ccid->state == CCID_WAITING) {
		settled(ccid);
	} else {
		skip_stray(ccid);
	}
}

static void read_reply(struct ccid *ccid, const uint8_t *data, size_t size)
{
	struct reader *reader = ccid->reader;
	const char *defect = NULL;
	struct reader_reply reply;
	enum ccid_verdict verdict = ccid_decode(data, size, ccid->tag, &reply, &defect);

	if (verdict == CCID_REPLY) {
		trace_reply(reader, ccid->command, &reply, data, CCID_HEADER_SIZE + reply.size);
		/* More padding may follow, and the reader may do nothing else until it is read. */
		if (size > CCID_HEADER_SIZE + reply.size)
			check(ccid, usb_pipe_read(ccid->in));
		ccid->state = CCID_IDLE;
		ccid->last_ended = !says_busy(&reply);
		reader->driver_listener->replied(reader, &reply);
		return;
	}
	trace_message(reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
	if (verdict == CCID_MORE_TIME) {
		reader->driver_listener->more_time(reader);
		check(ccid, usb_pipe_read(ccid->in));
	} else if (verdict == CCID_MALFORMED) {
		reader->driver_listener->garbled(reader, defect);
	} else {
		skip_stray(ccid);
	}
}

static void on_read(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;
	size_t zeros = ccid_count_zeros(data, size);

	ccid->unanswered = 0;
	ccid->padding += zeros;
	if (error < 0) {
		reader_transfer_failed(ccid->reader, error);
	} else if (size > 0 && zeros == size && ccid->padding < PADDING_MAX) {
		check(ccid, usb_pipe_read(ccid->in));
	} else if (ccid->state == CCID_COMMANDING) {
		/* No message starts with a zero, so those are the end of the last one's padding. */
		read_reply(ccid, data + zeros, size - zeros);
	} else if (ccid->state >= CCID_ABORT_CLEARING) {
		read_while_settling(ccid, data + zeros, size - zeros);
	} else {
		trace_message(ccid->reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);
		skip_stray(ccid);
	}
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

	if (error == -EPIPE) {
		reader_report(reader, READER_NOTICES_FAILED, "an endpoint has halted");
		return;
	}
	if (error < 0) {
		reader_transfer_failed(reader, error);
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
	ccid->tag.sequence = now_us();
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

static void ccid_send(struct reader *reader, unsigned slot, const struct reader_command *command)
{
	struct ccid *ccid = reader->driver_state;
	struct usb_setup list_rates = { CLASS_REQUEST_IN, REQUEST_GET_DATA_RATES, 0,
		                        reader->interface->number };
	bool may_lag = reader->traits.model->features & MODEL_LATE_SEQUENCE &&
	               CCID_HEADER_SIZE + command->size > FULL_SPEED_PACKET;

	if (command->verb == READER_GET_RATES) {
		ccid->last_ended = true;
		ccid->state = CCID_LISTING_RATES;
		check(ccid,
		      usb_pipe_control(ccid->control, list_rates, 4 * reader->traits.rates_listed));
		return;
	}
	ccid->state = CCID_COMMANDING;
	/* Skipping a number leaves the one below free, so that no older reply can pass for ours. */
	ccid->tag = (struct ccid_tag){ command->verb, slot, ccid->tag.sequence + 1 + may_lag,
		                       may_lag, reader->traits.slot_count };
	ccid->last = ccid->tag;
	ccid->last_ended = false;
	ccid->command = ccid->unsent = command;
	write_command(ccid);
}

static void next_tag(struct ccid *ccid, enum reader_verb verb)
{
	/* Asking for 15 minutes takes more numbers than there are. */
	do
		ccid->tag.sequence++;
	while (ccid->tag.sequence == ccid->last.sequence ||
	       (uint8_t)(ccid->tag.sequence + 1) == ccid->last.sequence);
	ccid->tag = (struct ccid_tag){ verb, ccid->tag.slot, ccid->tag.sequence };
}

static void ccid_settle(struct reader *reader, enum rung rung)
{
	struct ccid *ccid = reader->driver_state;
	struct reader_command question = { rung == RUNG_POWER_OFF ? READER_POWER_OFF
		                                                  : READER_STATUS };

	if (rung == RUNG_ABORT) {
		ccid->state = CCID_ABORT_CLEARING;
		ccid->unsent = NULL;
		ccid->unanswered = 0;
		next_tag(ccid, READER_STATUS);
		usb_pipe_cancel(ccid->out);
		usb_pipe_cancel(ccid->control);
		request_abort(ccid);
	} else if (ccid->state == CCID_ABORT_REQUESTED) {
		/* The control pipe does not answer, but the bulk pipes still may. */
		usb_pipe_cancel(ccid->control);
	} else if (ccid->state != CCID_ABORT_CLEARING && !usb_pipe_is_busy(ccid->out) &&
	           ccid->unanswered < UNANSWERED_MAX) {
		ccid->state = CCID_ASKING;
		next_tag(ccid, question.verb);
		write_message(ccid, ccid_encode(usb_pipe_buffer(ccid->out), ccid->tag, &question));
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
