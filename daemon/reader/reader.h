/* One reader: a USB interface with its driver, its queue of commands and its recovery. */
#pragma once

#include "config/config.h"
#include "reader/acs/button.h"
#include "reader/identity.h"
#include "reader/setup.h"
#include "reader/traits.h"
#include "usb/link.h"

enum reader_state {
	READER_CLOSED, /* for good, or until the next attempt */
	READER_SETTING_UP,
	READER_READY,
	READER_BROKEN, /* Its repair is due. */
	READER_UNPLUGGED,
	READER_CLOSING,
};

enum queue_state {
	QUEUE_RUNNING,
	QUEUE_DELIVERING, /* a reply, whose operation's next command queues behind the others */
	QUEUE_ABORTING,
};

/* Why a reader has no slots. */
enum unusable_cause {
	UNUSABLE_NONE,
	UNUSABLE_UNSUPPORTED,
	UNUSABLE_IGNORED,
	UNUSABLE_PERMISSION,
	UNUSABLE_IN_USE,
	UNUSABLE_FAILING,
};

enum trace_channel {
	TRACE_COMMAND = 1,
	TRACE_REPLY,
	TRACE_NOTICE,
};

struct trace_record {
	enum trace_channel channel;
	const char *framing;
	const uint8_t *message;
	size_t size;
	size_t secret_offset;
	size_t secret_size;
};

struct reader {
	struct list link;
	struct identity *identity;
	struct reader_traits traits;
	struct reader_settings settings;
	unsigned first_slot; /* Slots are numbered through all interfaces of a device. */
	const struct usb_device *device;
	const struct usb_interface *interface;
	const struct reader_listener *listener;
	const struct driver *driver;
	const struct driver_listener *driver_listener;

	enum reader_state state;
	bool has_slots;
	enum unusable_cause unusable;
	char unusable_reason[FAILURE_MESSAGE_SIZE];
	struct usb_link *usb;
	void *driver_state;
	struct setup setup;
	struct button button;

	struct timer lifecycle;
	enum usb_repair repair;
	const char *fault;
	unsigned failed_starts; /* in a row */
	unsigned recent_faults; /* without a good exchange with a card between them */

	struct list queue;
	struct runner *current;
	unsigned lost_replies; /* or malformed ones, in a row */
	enum queue_state queue_state;
	enum urgency last_urgency;
	uint32_t noticed; /* bit N: slot N changed during the current command */
	struct timer patience;
};

/* All are called from the loop. */
struct reader_listener {
	void (*added)(struct reader *reader);
	void (*removed)(struct reader *reader);
	/* The reader is being reopened: its cards have lost power, and may be swapped unseen. */
	void (*interrupted)(struct reader *reader, const char *why);
	/*
	 * The reader was out of reach, but was not reset. Notices may be lost, so its slots must
	 * ask for their status. `why` names the fault, or is NULL if a transfer was merely
	 * repeated.
	 */
	void (*resumed)(struct reader *reader, const char *why);
	void (*card_noticed)(struct reader *reader, unsigned slot, bool present, bool changed);
	void (*alarm)(struct reader *reader, unsigned slot, const char *text);
	void (*button)(struct reader *reader, bool pressed);
};

typedef void reader_tracer(const struct reader *reader, const struct trace_record *record);

/* NULL ends tracing. */
void reader_set_tracer(reader_tracer *tracer);

/* NULL if memory is short. */
struct reader *reader_new(const struct usb_device *device, const struct usb_interface *interface,
                          const struct model *model, unsigned first_slot,
                          const struct reader_listener *listener);
void reader_free(struct reader *reader);

void reader_name_slot(const struct reader *reader, unsigned index, char name[SLOT_NAME_SIZE]);

/* Puts changed settings into effect, `driver` and `ignore` aside. */
void reader_apply_settings(struct reader *reader, struct reader_settings settings);
/* Sends them again, to a reader that may have forgotten them. */
void reader_restore_settings(struct reader *reader);
