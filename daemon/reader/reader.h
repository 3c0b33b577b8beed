/* One reader: a USB interface with its driver, its queue of commands and its recovery. */
#pragma once

#include "base/log.h"
#include "config/config.h"
#include "reader/acs/button.h"
#include "reader/identity.h"
#include "reader/setup.h"
#include "reader/trace.h"
#include "reader/traits.h"
#include "usb/link.h"

/* lifecycle.c explains the states and the events. */
enum reader_state {
	READER_CLOSED, /* for good, or until the next attempt */
	READER_OPENING,
	READER_SETTING_UP,
	READER_READY,
	READER_DRAINING, /* The repair waits until the commands in flight have ended. */
	READER_BROKEN,   /* A repair is due. */
	READER_UNPLUGGED,
	READER_CLOSING,
	READER_RELEASING, /* The reader has been dismissed, and is powering its cards off. */
	READER_RELEASED,
};

/* The steps that free a slot of a command for which nobody waits any longer. See rungs.c. */
enum rung {
	RUNG_NONE,
	RUNG_ABORT,
	RUNG_ASK,
	RUNG_POWER_OFF,
};

/* What one of the reader's slots is doing. The slot is busy while it has a runner or a rung. */
struct reader_slot {
	struct reader *reader;
	unsigned index;
	struct runner *runner; /* whose command is in flight */
	struct timer patience;
	enum reader_verb last_verb;
	bool had_company; /* Another slot was busy when the command went out. */
	bool noticed;     /* A card has come or gone during the command. */

	enum rung rung;
	struct timer next_rung;
	uint64_t abandoned_ms;
	uint64_t silent_since_ms;
	bool says_busy;
};

struct recovery {
	enum usb_repair repair; /* the one that is due */
	const char *fault;
	unsigned failed_starts;   /* in a row */
	unsigned recent_faults;   /* since the reader last proved that it works */
	unsigned resets;          /* likewise; counted only if the device has other interfaces */
	unsigned notice_failures; /* in a row */
	uint64_t ready_since_ms;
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

struct reader {
	struct list link;
	struct identity *identity;
	struct reader_traits traits;
	struct reader_settings settings;
	unsigned first_slot; /* Slots are numbered through all interfaces of a device. */
	struct usb_device *device;
	const struct usb_interface *interface;
	const struct reader_listener *listener;
	const struct driver *driver;
	const struct driver_listener *driver_listener;

	enum reader_state state;
	bool has_slots;
	bool has_noticed; /* A notice has come since the reader was opened or resumed. */
	enum unusable_cause unusable;
	char unusable_reason[FAILURE_MESSAGE_SIZE];
	struct usb_link *usb;
	void *driver_state;
	struct setup setup;
	struct button button;

	struct timer lifecycle;
	struct recovery recovery;
	bool cards_may_have_power;
	void (*released)(struct reader *reader); /* set once the reader has been dismissed */

	struct list queue;
	struct reader_slot *slots;
	unsigned busy_slots_max;
	unsigned lost_replies; /* lost or malformed, in a row */
	bool delivering;
	enum urgency last_urgency;

	struct trace_history history;
};

/* All are called from the loop. */
struct reader_listener {
	void (*added)(struct reader *reader);
	void (*removed)(struct reader *reader);
	/* The reader is being reset: its cards lose their power, and may be swapped unseen. */
	void (*interrupted)(struct reader *reader, const char *why);
	/*
	 * The reader was out of reach, but not reset. Notices may be lost, so its slots must ask
	 * for their status. `why` names the reader's fault, or is NULL if it had none.
	 */
	void (*resumed)(struct reader *reader, const char *why);
	void (*card_noticed)(struct reader *reader, unsigned slot, bool present, bool changed);
	void (*alarm)(struct reader *reader, unsigned slot, const char *text);
	void (*button)(struct reader *reader, bool pressed);
};

#define reader_log(subject, level, ...)                                                            \
	log_with(level, &(struct log_fields){ .reader = (subject)->identity->port }, __VA_ARGS__)

/* Returns NULL if memory is short. */
struct reader *reader_new(struct usb_device *device, const struct usb_interface *interface,
                          const struct model *model, const struct reader_settings *settings,
                          unsigned first_slot, const struct reader_listener *listener);
/* Removes the reader's slots and powers their cards off. released() may then free the reader. */
void reader_dismiss(struct reader *reader, void (*released)(struct reader *reader));
void reader_free(struct reader *reader);

void reader_name_slot(const struct reader *reader, unsigned index, char name[SLOT_NAME_SIZE]);

/* Puts changed settings into effect, except `driver`, `model`, `ignore` and `pcsc-name`. */
void reader_apply_settings(struct reader *reader, struct reader_settings settings);
/* Sends the settings again, to a reader that may have forgotten them. */
void reader_restore_settings(struct reader *reader);
