/* The interface between a reader and the driver that speaks its wire protocol. */
#pragma once

#include <errno.h>

#include "reader/reader.h"

/* A driver never calls its listener from within these calls, except to report a fault. */
struct driver {
	const char *framing;
	size_t state_size; /* of reader->driver_state, which starts as zeroes */
	bool (*accepts)(const struct reader_command *command);
	/* Creates the pipes on reader->usb and starts to listen. Returns 0 or a negative errno. */
	int (*open)(struct reader *reader);
	/* Leads to replied() or garbled(). Each slot gets one command at a time. */
	void (*send)(struct reader *reader, unsigned slot, const struct reader_command *command);
	/*
	 * Takes one rung toward freeing a slot. RUNG_ABORT forgets the slot's command, and the
	 * further rungs follow a second apart. The driver reports COMMAND_SETTLED once the slot is
	 * free and nothing more of the command can arrive. RUNG_NONE only forgets the command, for
	 * a link that is about to close.
	 */
	void (*settle)(struct reader *reader, unsigned slot, enum rung rung);
};

extern const struct driver ccid_driver, acr30u_driver;

void acr30u_read_traits(struct reader_traits *traits);

enum reader_event {
	READER_START,
	READER_TIME_UP,
	READER_SET_UP,
	READER_READ_REPEATED,
	READER_RESUMED, /* A read is being repeated after a suspend. */
	/* Faults, from the mildest. */
	READER_NOTICES_FAILED,
	READER_SIBLING_HALTED, /* another interface of the same device */
	READER_SIBLING_STUCK,
	READER_RESTARTED, /* by itself */
	READER_HALTED,
	READER_UNREACHABLE, /* A transfer failed, as it also does just after an unplug. */
	READER_STUCK,
	/* Endings. */
	READER_DISCONNECTED,
	READER_DISMISSED,
	READER_LINK_CLOSED,
};

/* What becomes of one slot's command. */
enum command_event {
	COMMAND_EXTENDED,  /* The card has asked for time. */
	COMMAND_ABANDONED, /* Nobody waits for the command any longer. */
	COMMAND_RUNG_OVER,
	COMMAND_STILL_BUSY, /* The reader was asked, and says that the slot is busy. */
	COMMAND_SETTLED,
};

/* How the driver reports to its reader. The queue and the setup report events too. */
struct driver_listener {
	void (*replied)(struct reader_slot *slot, struct reader_reply *reply);
	/* The reader's answer to the command cannot be trusted. */
	void (*garbled)(struct reader_slot *slot, const char *defect);
	void (*command_event)(struct reader_slot *slot, enum command_event event);
	void (*card_noticed)(struct reader *reader, unsigned slot, bool present, bool changed);
	void (*alarm)(struct reader *reader, unsigned slot, const char *text);
	void (*event)(struct reader *reader, enum reader_event event, const char *why);
};

/* Does nothing if `why_not` is NULL. */
static inline void reader_warn_setting(const struct reader *reader, const char *key,
                                       const char *why_not)
{
	if (why_not)
		reader_log(reader, LOG_WARNING, "the setting '%s' cannot apply to %s: %s", key,
		           reader->identity->name, why_not);
}

/* Whether commands may go out. */
static inline bool reader_is_open(const struct reader *reader)
{
	return reader->state == READER_SETTING_UP || reader->state == READER_READY ||
	       reader->state == READER_RELEASING;
}

static inline void reader_report(struct reader *reader, enum reader_event event, const char *why)
{
	reader->driver_listener->event(reader, event, why);
}

static inline void command_report(struct reader_slot *slot, enum command_event event)
{
	slot->reader->driver_listener->command_event(slot, event);
}

static inline void reader_transfer_failed(struct reader *reader, int error)
{
	if (error == -ENODEV)
		reader_report(reader, READER_DISCONNECTED, NULL);
	else if (error == -EPIPE)
		reader_report(reader, READER_HALTED, "an endpoint has halted");
	else
		reader_report(reader, READER_UNREACHABLE, "a USB transfer failed");
}
