/* Between a reader and the driver that speaks its wire protocol. */
#pragma once

#include <errno.h>

#include "reader/reader.h"

/* A driver never answers from within these calls, except with a fault. */
struct driver {
	const char *framing;
	size_t state_size; /* of reader->driver_state, which starts as zeroes */
	bool (*accepts)(const struct reader_command *command);
	/* Makes its pipes on reader->usb and starts to listen. 0 or a negative errno. */
	int (*open)(struct reader *reader);
	/* Leads to replied() or garbled(). One command at a time. */
	void (*send)(struct reader *reader, unsigned slot, const struct reader_command *command);
	/* Forgets the command. Leads to READER_SETTLED once nothing more of it can arrive. */
	void (*abort)(struct reader *reader);
};

extern const struct driver ccid_driver, acr30u_driver;

void acr30u_read_traits(struct reader_traits *traits);

enum reader_event {
	READER_TIME_UP,
	READER_SET_UP,
	READER_ABANDONED, /* Nobody waits any longer for the command in flight. */
	READER_SETTLED,
	READER_RESTARTED, /* by itself */
	READER_HALTED,
	READER_STUCK,
	READER_UNREACHABLE, /* A transfer failed, as it also does just after an unplug. */
	READER_DISCONNECTED,
	READER_LINK_CLOSED,
};

/* How the driver reports to its reader. The queue and the setup report events too. */
struct driver_listener {
	void (*replied)(struct reader *reader, struct reader_reply *reply);
	void (*more_time)(struct reader *reader);
	/* The reader's answer to the command cannot be trusted. */
	void (*garbled)(struct reader *reader, const char *defect);
	void (*card_noticed)(struct reader *reader, unsigned slot, bool present, bool changed);
	void (*alarm)(struct reader *reader, unsigned slot, const char *text);
	void (*event)(struct reader *reader, enum reader_event event, const char *why);
};

static inline bool reader_is_open(const struct reader *reader)
{
	return reader->state == READER_SETTING_UP || reader->state == READER_READY;
}

static inline void reader_report(struct reader *reader, enum reader_event event, const char *why)
{
	reader->driver_listener->event(reader, event, why);
}

static inline void reader_transfer_failed(struct reader *reader, int error)
{
	enum reader_event fault = error == -EPIPE ? READER_HALTED
	                          : error == -EIO ? READER_UNREACHABLE
	                                          : READER_STUCK;

	reader_report(reader, error == -ENODEV ? READER_DISCONNECTED : fault,
	              "a USB transfer failed");
}

/* Shows a message to traces. Its first `header_size` bytes hold no secret. */
void reader_trace(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                  size_t size, size_t header_size);
/* The same for the reply to the current command, of which the command may declare more public. */
void reader_trace_reply(struct reader *reader, const uint8_t *message, size_t size,
                        size_t header_size);
