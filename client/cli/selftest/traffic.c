/* Reads a reader's traffic for trouble. The CCID fields are those of CCID 1.1, clause 6. */
#include "selftest/traffic.h"

#include <string.h>

#include "parse/atr.h"

enum ccid_field {
	FIELD_TYPE = 0,
	FIELD_LENGTH = 1,
	FIELD_SLOT = 5,
	FIELD_SEQUENCE = 6,
	FIELD_STATUS = 7, /* of a reply */
	FIELD_ERROR = 8,
	FIELD_DATA = 10,
};

enum message_type {
	HARDWARE_ERROR = 0x51,
	POWER_ON = 0x62,
	POWER_OFF = 0x63,
	GET_STATUS = 0x65,
	TRANSFER = 0x6F,
	ABORT = 0x72,
	DATA_BLOCK = 0x80,
	ACR30U_POWER_ON = 0x80,
	ACR30U_APDU = 0xA0,
	ACR30U_BLOCK = 0xA1,
};

enum command_status {
	STATUS_FAILED = 1,
	STATUS_MORE_TIME = 2,
};

enum slot_error {
	ERROR_BUSY = 0xE0,
	ERROR_WRONG_CLASS = 0xF5,
	ERROR_BAD_TCK = 0xF7,
	ERROR_BAD_TS = 0xF8,
	ERROR_HARDWARE = 0xFB,
	ERROR_OVERRUN = 0xFC,
	ERROR_PARITY = 0xFD,
	ERROR_MUTE = 0xFE,
	ERROR_ABORTED = 0xFF,
};

#define ACR30U_COMMAND_HEADER 3
#define ACR30U_REPLY_HEADER 4
#define ACR30U_DONE 0x90
#define ACR30U_CARD_FAILURE 0x6020
#define ACR30U_SHORT_CIRCUIT 0x6022
#define T1_WTX_REQUEST 0xC3

/*
 * An R-block with an error code asks for a block again (ISO 7816-3, 11.3.2.2). The reader's
 * exchange level need not be known, because no other short message that the test sends or gets
 * starts like an R-block.
 */
static void read_block(struct traffic *traffic, const uint8_t *block, size_t size)
{
	if (size < 4 || size > 6 || block[0] != 0)
		return;
	if ((block[1] & 0xEC) == 0x80 && block[1] & 0x03 && block[2] == 0)
		traffic->counts[SYMPTOM_NOISE]++;
	else if (block[1] == T1_WTX_REQUEST && block[2] == 1)
		traffic->time_requests++;
}

static void count_misfit(struct traffic *traffic)
{
	if (traffic->last_reply != REPLY_MISFIT)
		return;
	traffic->counts[SYMPTOM_STRAY_REPLY]++;
	traffic->last_reply = REPLY_NONE;
}

static bool is_recovery(uint8_t type)
{
	return type == ABORT || type == GET_STATUS || type == POWER_OFF;
}

static void read_own_command(struct traffic *traffic, const uint8_t *data, size_t size)
{
	/* Some models are known to misnumber their replies, and slotd then carries on. */
	if (data[FIELD_TYPE] == ABORT)
		count_misfit(traffic);
	if (traffic->last_reply == REPLY_MISFIT)
		traffic->last_reply = REPLY_SUCCESS;
	else if (traffic->commands[traffic->slot].waiting)
		traffic->counts[SYMPTOM_LOST_REPLY]++;
	/* After a refusal, an R-block tells nothing new. */
	if (data[FIELD_TYPE] == TRANSFER && traffic->last_reply != REPLY_REFUSAL)
		read_block(traffic, data + FIELD_DATA, size - FIELD_DATA);
	if (!is_recovery(data[FIELD_TYPE]))
		traffic->last_reply = REPLY_NONE;
}

static bool read_ccid_command(struct traffic *traffic, const uint8_t *data, size_t size)
{
	if (data[FIELD_SLOT] == traffic->slot)
		read_own_command(traffic, data, size);
	traffic->commands[data[FIELD_SLOT]] =
		(struct open_command){ true, data[FIELD_TYPE], data[FIELD_SEQUENCE] };
	return data[FIELD_SLOT] == traffic->slot;
}

/* Some cards always have a malformed ATR. One that is malformed only at times was damaged. */
static void read_atr(struct traffic *traffic, const uint8_t *atr, size_t size)
{
	bool counted = traffic->has_sound_atr && traffic->has_malformed_atr;
	struct atr_report report;

	atr_explain(&report, atr, size);
	*(report.problem ? &traffic->has_malformed_atr : &traffic->has_sound_atr) = true;
	if (!counted && traffic->has_sound_atr && traffic->has_malformed_atr)
		traffic->counts[SYMPTOM_BAD_ATR]++;
}

static enum symptom symptom_of_refusal(const struct traffic *traffic, uint8_t type,
                                       const uint8_t *reply)
{
	bool is_powered = (reply[FIELD_STATUS] & 0x03) == 0;

	switch (reply[FIELD_ERROR]) {
	case ERROR_HARDWARE:
		return SYMPTOM_OVERCURRENT;
	case ERROR_PARITY:
	case ERROR_OVERRUN:
		return SYMPTOM_NOISE;
	case ERROR_BAD_TCK:
	case ERROR_BAD_TS:
		return SYMPTOM_BAD_ATR;
	case ERROR_BUSY:
	case ERROR_ABORTED:
		return SYMPTOM_LOST_REPLY;
	case ERROR_MUTE:
	case ERROR_WRONG_CLASS:
		return (type == TRANSFER && is_powered) || (type == POWER_ON && traffic->knows_card)
		               ? SYMPTOM_MUTE_CARD
		               : SYMPTOM_NONE;
	default:
		/* Healthy readers refuse escapes and parameters that they do not have. */
		return type == TRANSFER || type == POWER_ON ? SYMPTOM_REFUSAL : SYMPTOM_NONE;
	}
}

static void read_own_reply(struct traffic *traffic, struct open_command *command,
                           const uint8_t *data, size_t size)
{
	const uint8_t *field = data + FIELD_LENGTH;
	uint32_t length = field[0] | field[1] << 8 | field[2] << 16 | (uint32_t)field[3] << 24;
	bool wants_data = command->type == TRANSFER || command->type == POWER_ON;
	bool failed = data[FIELD_STATUS] >> 6 == STATUS_FAILED;

	if (!is_recovery(command->type))
		traffic->last_reply = failed ? REPLY_REFUSAL : REPLY_SUCCESS;
	if (failed) {
		enum symptom symptom = symptom_of_refusal(traffic, command->type, data);

		if (symptom != SYMPTOM_NONE)
			traffic->counts[symptom]++;
	} else if (length > size - FIELD_DATA || (wants_data && data[FIELD_TYPE] != DATA_BLOCK)) {
		traffic->counts[SYMPTOM_MALFORMED_REPLY]++;
	} else if (command->type == POWER_ON) {
		read_atr(traffic, data + FIELD_DATA, length);
	} else if (command->type == TRANSFER) {
		read_block(traffic, data + FIELD_DATA, length);
	}
}

/* Returns whether the reply may have been meant for the slot under test. */
static bool read_misfit(struct traffic *traffic, const uint8_t *data)
{
	const struct open_command *own = &traffic->commands[traffic->slot];
	bool is_own = data[FIELD_SLOT] == traffic->slot;

	/* During a recovery, this is the late reply to a command that already counts as lost. */
	if (!own->waiting || (is_recovery(own->type) && traffic->last_reply == REPLY_NONE))
		return is_own;
	count_misfit(traffic);
	if (is_own && data[FIELD_SEQUENCE] == (uint8_t)(own->sequence - 1))
		traffic->last_reply = REPLY_MISFIT;
	else
		traffic->counts[SYMPTOM_STRAY_REPLY]++;
	return true;
}

static bool read_ccid_reply(struct traffic *traffic, const uint8_t *data, size_t size)
{
	struct open_command *command = &traffic->commands[data[FIELD_SLOT]];
	bool fits = command->waiting && command->sequence == data[FIELD_SEQUENCE];
	bool is_own = data[FIELD_SLOT] == traffic->slot;

	if (!fits)
		return read_misfit(traffic, data);
	command->waiting = data[FIELD_STATUS] >> 6 == STATUS_MORE_TIME;
	if (!is_own)
		return false;
	count_misfit(traffic);
	if (command->waiting)
		traffic->time_requests++;
	else
		read_own_reply(traffic, command, data, size);
	return true;
}

static bool read_ccid(struct traffic *traffic, const struct slotd_trace *trace)
{
	const uint8_t *data = trace->data;

	if (trace->channel == SLOTD_CHANNEL_NOTICE) {
		if (trace->size >= 2 && data[0] == HARDWARE_ERROR && data[1] == traffic->slot)
			traffic->counts[SYMPTOM_OVERCURRENT]++;
	} else if (trace->channel == SLOTD_CHANNEL_COMMAND && trace->size >= FIELD_DATA) {
		return read_ccid_command(traffic, data, trace->size);
	} else if (trace->channel == SLOTD_CHANNEL_REPLY && trace->size >= FIELD_DATA) {
		return read_ccid_reply(traffic, data, trace->size);
	} else if (trace->channel == SLOTD_CHANNEL_REPLY) {
		traffic->counts[SYMPTOM_MALFORMED_REPLY]++;
	}
	return true;
}

/* A command is 01 INS LEN data CHK, and a reply is 01 SW1 SW2 LEN data CHK. */
static void read_acr30u(struct traffic *traffic, const struct slotd_trace *trace)
{
	struct open_command *command = &traffic->commands[0];
	const uint8_t *data = trace->data;

	if (trace->channel == SLOTD_CHANNEL_COMMAND && trace->size > ACR30U_COMMAND_HEADER) {
		size_t size = trace->size - ACR30U_COMMAND_HEADER - 1;

		traffic->counts[SYMPTOM_LOST_REPLY] += command->waiting;
		*command = (struct open_command){ true, data[1] };
		traffic->last_reply = REPLY_NONE;
		if (command->type != ACR30U_BLOCK)
			return;
		read_block(traffic, data + ACR30U_COMMAND_HEADER, size);
		if (size > traffic->largest_block)
			traffic->largest_block = size;
	} else if (trace->masked_size > 0 && trace->masked_offset == 0) {
		/* slotd masks even the header of a message that it cannot make sense of. */
		traffic->counts[SYMPTOM_MALFORMED_REPLY]++;
	} else if (trace->channel == SLOTD_CHANNEL_REPLY && trace->size > ACR30U_REPLY_HEADER) {
		unsigned status = data[1] << 8 | data[2];
		bool transfers = command->type == ACR30U_APDU || command->type == ACR30U_BLOCK;

		command->waiting = false;
		traffic->last_reply = data[1] == ACR30U_DONE ? REPLY_SUCCESS : REPLY_REFUSAL;
		traffic->counts[SYMPTOM_OVERCURRENT] += status == ACR30U_SHORT_CIRCUIT;
		traffic->counts[SYMPTOM_MUTE_CARD] += status == ACR30U_CARD_FAILURE && transfers;
		if (command->type == ACR30U_BLOCK)
			read_block(traffic, data + ACR30U_REPLY_HEADER,
			           trace->size - ACR30U_REPLY_HEADER - 1);
	}
}

bool traffic_read(struct traffic *traffic, const struct slotd_trace *trace)
{
	/* A command that was open before a gap in the trace may have been answered in the gap. */
	if (trace->dropped)
		memset(traffic->commands, 0, sizeof(traffic->commands));
	if (strcmp(trace->framing, "ccid") == 0)
		return read_ccid(traffic, trace);
	if (strcmp(trace->framing, "acr30u") == 0)
		read_acr30u(traffic, trace);
	return true;
}

bool traffic_gave_atr(const struct traffic *traffic, const struct slotd_trace *trace)
{
	uint8_t type = traffic->commands[traffic->slot].type;

	return trace->channel == SLOTD_CHANNEL_REPLY &&
	       (type == POWER_ON || type == ACR30U_POWER_ON);
}

void traffic_note_failure(struct traffic *traffic, enum slotd_code code)
{
	count_misfit(traffic);
	/* The reader reported success, so slotd must have rejected the reply itself. */
	if (code == SLOTD_ERROR_READER && traffic->last_reply == REPLY_SUCCESS &&
	    traffic->counts[SYMPTOM_MALFORMED_REPLY] == 0)
		traffic->counts[SYMPTOM_MALFORMED_REPLY]++;
	if (code == SLOTD_ERROR_TIMEOUT && traffic->time_requests > 0)
		traffic->counts[SYMPTOM_ENDLESS_WORK]++;
}

enum symptom traffic_cause(const struct traffic *traffic, const unsigned before[SYMPTOM_NONE])
{
	enum symptom symptom = 0;

	while (symptom < SYMPTOM_NONE && traffic->counts[symptom] == before[symptom])
		symptom++;
	return symptom;
}
