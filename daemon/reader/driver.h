/* Between a reader and the driver that speaks its wire protocol. */
#pragma once

#include "reader/reader.h"

/* A driver never answers from within these calls, except by reader_broke(). */
struct driver {
	const char *framing;
	size_t state_size; /* of reader->driver_state, which starts as zeroes */
	bool (*accepts)(const struct reader_command *command);
	/* Makes its pipes on reader->usb and starts to listen. 0 or a negative errno. */
	int (*open)(struct reader *reader);
	/* Leads to reader_replied() or reader_garbled(). One command at a time. */
	void (*send)(struct reader *reader, unsigned slot, const struct reader_command *command);
	/* Forgets the command. Leads to reader_settled() once nothing more of it can arrive. */
	void (*abort)(struct reader *reader);
};

extern const struct driver ccid_driver;
extern const struct driver acr30u_driver;

void acr30u_read_traits(struct reader_traits *traits);

void reader_replied(struct reader *reader, struct reader_reply *reply);
/* The reader's answer to the command cannot be trusted. */
void reader_garbled(struct reader *reader, const char *defect);
void reader_settled(struct reader *reader);

/* The link is of no more use. It is closed, repaired and reopened, later, from the loop. */
void reader_broke(struct reader *reader, enum usb_repair repair, const char *why);
/* The same for a transfer that ended with this negative errno. */
void reader_transfer_failed(struct reader *reader, int error);

void reader_card_noticed(struct reader *reader, unsigned slot, bool present, bool changed);
void reader_alarm(struct reader *reader, unsigned slot, const char *text);

/* Shows a message to traces. Its first `header_size` bytes hold no secret. */
void reader_trace(struct reader *reader, enum trace_channel channel, const uint8_t *message,
                  size_t size, size_t header_size);
/* The same for the reply to the current command, of which the command may declare more public. */
void reader_trace_reply(struct reader *reader, const uint8_t *message, size_t size,
                        size_t header_size);
