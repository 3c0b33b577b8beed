/* The course of a command through a reader, and the faults that can cross it. */
#pragma once

#include "reader/slot.h"

struct command {
	struct channel *channel;
	struct slot *slot;   /* NULL if the host named one that does not exist */
	GByteArray *message; /* as it arrived */
	GByteArray *data;    /* its payload */

	struct fault fault;
	bool executed, held;
	bool prompted; /* The wait for keys is over. */
	bool repeated; /* It is being run again, for a card that needed time. */
	bool orphaned; /* its sender has let go of the interface, or was refused an abort */
	unsigned departures;
	int64_t arrival_us;
	uint64_t modelled_ns;
	struct event *timer;

	enum slot_result result;
	GByteArray *reply;
	uint16_t detail; /* CCID's last header byte, or the ACR30U's status */
	unsigned time_extensions;
};

/* Makes every reply wait for the time that the model gives its command. */
void commands_use_real_time(void);

/* The payload starts `header_size` bytes into the message, which is copied. */
struct command *command_new(struct channel *channel, struct slot *slot, const uint8_t *message,
                            size_t length, size_t header_size);
/* All three take the command over. command_start() returns -EPIPE if a fault halts the pipe. */
int command_start(struct command *command, unsigned steps, int ins);
void command_drop(struct command *command);
void command_refuse(struct command *command, enum slot_result result);

/* Whether the slot must refuse a command now. Reports a violation if the host should have known. */
bool channel_is_busy(struct channel *channel, const struct slot *slot);
bool channel_holds(const struct channel *channel);
void channel_send_notice(struct channel *channel, const uint8_t *bytes, size_t length);
void channel_resume(struct channel *channel);
void channel_abort(struct channel *channel, const struct slot *slot);
void channel_orphan(struct channel *channel);
void channel_clear(struct channel *channel);
