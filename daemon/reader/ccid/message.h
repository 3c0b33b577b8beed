/* CCID's bulk and interrupt messages (CCID 1.1, 6), without I/O. */
#pragma once

#include "reader/command.h"

#define CCID_HEADER_SIZE 10
#define CCID_SEQUENCE_OFFSET 6
#define CCID_NOTIFY_SLOT_CHANGE 0x50
#define CCID_HARDWARE_ERROR 0x51
#define CCID_OVERCURRENT 0x01

enum ccid_verdict {
	CCID_REPLY,
	CCID_NOT_OURS, /* empty, or the reply to an earlier command */
	CCID_MORE_TIME,
	CCID_MALFORMED,
};

/* What ties a reply to its command. */
struct ccid_tag {
	enum reader_verb verb;
	uint8_t slot;
	uint8_t sequence;
	bool may_lag;       /* The reply's bSeq may be one too low. */
	uint8_t slot_count; /* of the reader; with 0, only a reply with the right bSeq counts */
};

static inline bool ccid_tag_takes(struct ccid_tag tag, uint8_t sequence)
{
	return sequence == tag.sequence || (tag.may_lag && (uint8_t)(sequence + 1) == tag.sequence);
}

static inline uint32_t read_le32(const uint8_t *bytes)
{
	return bytes[0] | bytes[1] << 8 | bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* Both return the size of the message. */
size_t ccid_encode(uint8_t *message, struct ccid_tag tag, const struct reader_command *command);
size_t ccid_encode_abort(uint8_t *message, struct ccid_tag tag);

/* How many of the bytes at the start are zero. */
size_t ccid_count_zeros(const uint8_t *bytes, size_t size);

/* With CCID_REPLY, `reply` points into the message. With CCID_MALFORMED, *ret_defect says why. */
enum ccid_verdict ccid_decode(const uint8_t *message, size_t size, struct ccid_tag tag,
                              struct reader_reply *reply, const char **ret_defect);
