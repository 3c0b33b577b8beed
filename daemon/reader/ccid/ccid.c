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

enum ccid_state {
	CCID_IDLE,
	CCID_COMMANDING,
	CCID_LISTING_RATES,
	CCID_ABORT_CLEARING, /* waiting for the outgoing transfers to end */
	CCID_ABORT_REQUESTED,
	CCID_ABORT_COMMANDED,
};

struct ccid {
	struct reader *reader;
	struct usb_pipe *out, *in, *interrupt, *control;
	enum ccid_state state;
	struct ccid_tag tag;
	const struct reader_command *unsent; /* waiting for the previous write to be reaped */
	unsigned strays;
};

static void check(struct ccid *ccid, int error)
{
	if (error < 0)
		reader_transfer_failed(ccid->reader, error);
}

static void write_message(struct ccid *ccid, size_t size)
{
	reader_trace(ccid->reader, TRACE_COMMAND, usb_pipe_buffer(ccid->out), size,
	             CCID_HEADER_SIZE);
	ccid->strays = 0;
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

static void on_abort_reply(struct ccid *ccid, const struct reader_reply *reply)
{
	ccid->state = CCID_IDLE;
	if (reply->failed && reply->slot_error == SLOT_ERROR_BUSY)
		reader_report(ccid->reader, READER_STUCK, "it will not abort its command");
	else
		reader_report(ccid->reader, READER_SETTLED, NULL);
}

static void on_read(void *owner, int error, uint8_t *data, size_t size)
{
	struct ccid *ccid = owner;
	enum ccid_verdict verdict = CCID_NOT_OURS;
	const char *defect = NULL;
	struct reader_reply reply;

	if (error < 0) {
		reader_transfer_failed(ccid->reader, error);
		return;
	}
	if (ccid->state == CCID_COMMANDING || ccid->state == CCID_ABORT_COMMANDED)
		verdict = ccid_decode(data, size, ccid->tag, &reply, &defect);
	if (verdict == CCID_REPLY)
		reader_trace_reply(ccid->reader, data, size, CCID_HEADER_SIZE);
	else
		reader_trace(ccid->reader, TRACE_REPLY, data, size, CCID_HEADER_SIZE);

	if (verdict == CCID_MORE_TIME) {
		ccid->reader->driver_listener->more_time(ccid->reader);
		check(ccid, usb_pipe_read(ccid->in));
	} else if (verdict == CCID_REPLY && ccid->state == CCID_ABORT_COMMANDED) {
		on_abort_reply(ccid, &reply);
	} else if (verdict == CCID_REPLY) {
		ccid->state = CCID_IDLE;
		ccid->reader->driver_listener->replied(ccid->reader, &reply);
	} else if (verdict == CCID_MALFORMED && ccid->state == CCID_COMMANDING) {
		ccid->reader->driver_listener->garbled(ccid->reader, defect);
	} else {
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

	if (error < 0) {
		reader_transfer_failed(reader, error);
		return;
	}
	reader_trace(reader, TRACE_NOTICE, data, size, size);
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

	if (command->verb == READER_GET_RATES) {
		ccid->state = CCID_LISTING_RATES;
		check(ccid,
		      usb_pipe_control(ccid->control, list_rates, 4 * reader->traits.rates_listed));
		return;
	}
	ccid->state = CCID_COMMANDING;
	ccid->tag = (struct ccid_tag){ command->verb, slot, ccid->tag.sequence + 1 };
	ccid->unsent = command;
	write_command(ccid);
}

static void ccid_abort(struct reader *reader)
{
	struct ccid *ccid = reader->driver_state;

	ccid->state = CCID_ABORT_CLEARING;
	ccid->unsent = NULL;
	ccid->tag.verb = READER_STATUS;
	ccid->tag.sequence++;
	usb_pipe_cancel(ccid->out);
	usb_pipe_cancel(ccid->control);
	request_abort(ccid);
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
	.abort = ccid_abort,
};
