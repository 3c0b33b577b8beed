/* The card's side of T=1, a block at a time (ISO 7816-3 clause 11). */
#include "card/t1.h"

#include "base/record.h"
#include "card/card.h"

enum {
	NAD,
	PCB,
	LEN,
	INF
};

enum pcb {
	I_MORE = 0x20,
	I_SEQUENCE = 0x40,
	I_RESERVED = 0x1F,
	R_BLOCK = 0x80,
	R_SEQUENCE = 0x10,
	R_CHECKSUM_ERROR = 0x01,
	R_OTHER_ERROR = 0x02,
	R_RESERVED = 0x2C,
	S_BLOCK = 0xC0,
	S_RESYNCH = 0xC0,
	S_IFS = 0xC1,
	S_ABORT = 0xC2,
	S_WTX = 0xC3,
	S_RESPONSE = 0x20,
};

#define IFSD_INITIAL 32

void t1_init(struct t1 *t1)
{
	t1->command = g_byte_array_new();
	t1->response = g_byte_array_new();
}

void t1_done(struct t1 *t1)
{
	g_byte_array_unref(t1->command);
	g_byte_array_unref(t1->response);
}

static void t1_abandon(struct t1 *t1)
{
	g_byte_array_set_size(t1->command, 0);
	g_byte_array_set_size(t1->response, 0);
	t1->chunk = 0;
	t1->responding = t1->withholding = false;
	t1->request = 0;
}

void t1_reset(struct t1 *t1, uint8_t ifsc)
{
	t1_abandon(t1);
	t1->ifsc = ifsc;
	t1->ifsd = IFSD_INITIAL;
	t1->send_sequence = t1->receive_sequence = t1->ifs_requested = false;
}

static size_t epilogue_size(const struct card *card)
{
	return card->atr.crc ? 2 : 1;
}

/* The CRC is the one that libccid and OpenCT use: not complemented, and high byte first. */
unsigned t1_checksum(bool is_crc, const uint8_t *bytes, size_t length)
{
	unsigned crc = 0xFFFF;

	if (!is_crc)
		return bytes_xor(bytes, length);
	for (size_t i = 0; i < length; i++) {
		crc ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? 0x8408 : 0);
	}
	return crc;
}

static void send_block(struct card *card, uint8_t pcb, const uint8_t *information, size_t length,
                       GByteArray *out)
{
	bool garble = card->t1.mischief == T1_GARBLE_OUTPUT;

	BYTES_ADD(out, card->t1.nad, pcb, length);
	g_byte_array_append(out, information, length);
	bytes_add_be(out, t1_checksum(card->atr.crc, out->data, out->len) ^ garble,
	             epilogue_size(card));
}

static void send_ready(struct card *card, uint8_t error, GByteArray *out)
{
	send_block(card, R_BLOCK | (card->t1.receive_sequence ? R_SEQUENCE : 0) | error, NULL, 0,
	           out);
}

static void send_request(struct card *card, uint8_t pcb, uint8_t value, GByteArray *out)
{
	card->t1.request = pcb;
	card->t1.request_value = value;
	send_block(card, pcb, &value, 1, out);
}

/* Rules 7.1 to 7.3: repeat an S-block request, and otherwise ask for the block again. */
static void send_error(struct card *card, uint8_t error, GByteArray *out)
{
	if (card->t1.request)
		send_request(card, card->t1.request, card->t1.request_value, out);
	else
		send_ready(card, error, out);
}

static void refuse(struct card *card, const char *rule, const char *why, const uint8_t *block,
                   GByteArray *out)
{
	violation(card->where, rule, "%s (PCB %02X, LEN %u)", why, block[PCB], block[LEN]);
	send_error(card, R_OTHER_ERROR, out);
}

static void send_chunk(struct card *card, GByteArray *out)
{
	struct t1 *t1 = &card->t1;
	bool sequence = t1->mischief == T1_WRONG_SEQUENCE ? t1->send_sequence : !t1->send_sequence;

	send_block(card, (sequence ? I_SEQUENCE : 0) | (t1->responding ? I_MORE : 0),
	           t1->response->data, t1->chunk, out);
}

static void send_next_chunk(struct card *card, GByteArray *out)
{
	struct t1 *t1 = &card->t1;

	g_byte_array_remove_range(t1->response, 0, t1->chunk);
	t1->chunk = MIN(t1->ifsd, t1->response->len);
	t1->responding = t1->chunk < t1->response->len;
	t1->send_sequence = !t1->send_sequence;
	send_chunk(card, out);
}

/* The card's own requests come between the command and its response. */
static void proceed(struct card *card, GByteArray *out)
{
	struct t1 *t1 = &card->t1;

	if (card_is_working(card)) {
		t1->withholding = true;
	} else if (card->ifs_request && !t1->ifs_requested) {
		t1->ifs_requested = true;
		send_request(card, S_IFS, card->ifs_request, out);
	} else if (t1->wtx_left > 0 || t1->mischief == T1_ASK_FOR_TIME) {
		t1->wtx_left -= t1->wtx_left > 0;
		send_request(card, S_WTX, card->wtx_multiplier, out);
	} else {
		send_next_chunk(card, out);
	}
}

/* The reader has waited for the card, which now has its response or asks for more time. */
static void end_silence(struct card *card, GByteArray *out)
{
	card_resume(card, card->t1.response);
	if (card->execution.state == EXECUTION_FAILED)
		return;
	card->t1.withholding = false;
	if (card_is_working(card))
		send_request(card, S_WTX, card->wtx_multiplier, out);
	else
		proceed(card, out);
}

static void accept_information(struct card *card, const uint8_t *block, GByteArray *out)
{
	struct t1 *t1 = &card->t1;

	t1->receive_sequence = !t1->receive_sequence;
	t1->chunk = 0;
	g_byte_array_set_size(t1->response, 0);
	if (t1->command->len <= APDU_MAX)
		g_byte_array_append(t1->command, block + INF, block[LEN]);
	if (block[PCB] & I_MORE) {
		send_ready(card, 0, out);
		return;
	}
	card_run_bytes(card, t1->command->data, t1->command->len, t1->response);
	g_byte_array_set_size(t1->command, 0);
	t1->responding = true;
	t1->wtx_left = card->wtx_count;
	proceed(card, out);
}

static void receive_information(struct card *card, const uint8_t *block, GByteArray *out)
{
	const struct t1 *t1 = &card->t1;

	if (block[PCB] & I_RESERVED)
		refuse(card, "t1-bad-block", "reserved bits are set", block, out);
	else if (block[LEN] > t1->ifsc)
		refuse(card, "t1-over-ifsc", "the block is longer than IFSC", block, out);
	else if (t1->responding)
		refuse(card, "t1-out-of-turn", "an I-block before the response ended", block, out);
	else if (!!(block[PCB] & I_SEQUENCE) != t1->receive_sequence)
		refuse(card, "t1-sequence", "N(S) is not the expected one", block, out);
	else
		accept_information(card, block, out);
}

static void receive_ready(struct card *card, const uint8_t *block, GByteArray *out)
{
	struct t1 *t1 = &card->t1;
	bool wants_next = !!(block[PCB] & R_SEQUENCE) == t1->send_sequence;

	if (block[LEN] != 0 || block[PCB] & R_RESERVED)
		refuse(card, "t1-bad-block", "a malformed R-block", block, out);
	else if (t1->request)
		send_error(card, 0, out);
	else if (t1->chunk > 0 && !wants_next)
		send_chunk(card, out);
	else if (t1->responding)
		send_next_chunk(card, out);
	else
		send_ready(card, 0, out);
}

static void receive_response(struct card *card, const uint8_t *block, GByteArray *out)
{
	struct t1 *t1 = &card->t1;

	if (block[PCB] != (t1->request | S_RESPONSE) || block[LEN] != 1 ||
	    block[INF] != t1->request_value) {
		refuse(card, "t1-out-of-turn", "the S-block answers no request", block, out);
		return;
	}
	if (t1->request == S_IFS)
		t1->ifsc = t1->request_value;
	t1->request = 0;
	proceed(card, out);
}

static void receive_request(struct card *card, const uint8_t *block, GByteArray *out)
{
	if (block[PCB] == S_RESYNCH && block[LEN] == 0) {
		t1_reset(&card->t1, card->atr.ifsc);
		execution_abandon(card);
	} else if (block[PCB] == S_ABORT && block[LEN] == 0) {
		t1_abandon(&card->t1);
		execution_abandon(card);
	} else if (block[PCB] == S_IFS && block[LEN] == 1 && block[INF] >= 1 &&
	           block[INF] <= T1_INFORMATION_MAX) {
		card->t1.ifsd = block[INF];
	} else {
		refuse(card, "t1-bad-block", "a malformed S-block", block, out);
		return;
	}
	send_block(card, block[PCB] | S_RESPONSE, block + INF, block[LEN], out);
}

static bool is_intact(struct card *card, const uint8_t *block, size_t length)
{
	size_t epilogue = epilogue_size(card);

	if (length < T1_PROLOGUE_SIZE || length != T1_PROLOGUE_SIZE + block[LEN] + epilogue) {
		violation(card->where, "t1-bad-block", "LEN does not fit a block of %zu bytes",
		          length);
		return false;
	}
	if (t1_checksum(card->atr.crc, block, length - epilogue) !=
	    bytes_get_be(block + length - epilogue, epilogue)) {
		violation(card->where, "t1-checksum", "a wrong %s", card->atr.crc ? "CRC" : "LRC");
		return false;
	}
	return card->t1.mischief != T1_GARBLE_INPUT;
}

void t1_receive(struct card *card, const uint8_t *block, size_t length, GByteArray *out)
{
	if (card->t1.withholding) {
		end_silence(card, out);
		return;
	}
	if (!is_intact(card, block, length)) {
		send_error(card, R_CHECKSUM_ERROR, out);
		return;
	}
	card->t1.nad = (block[NAD] & 0x07) << 4 | (block[NAD] & 0x70) >> 4;
	if (t1_is_information(block, length))
		receive_information(card, block, out);
	else if ((block[PCB] & S_BLOCK) == R_BLOCK)
		receive_ready(card, block, out);
	else if (block[PCB] & S_RESPONSE)
		receive_response(card, block, out);
	else
		receive_request(card, block, out);
}

bool t1_is_information(const uint8_t *block, size_t length)
{
	return length > T1_PROLOGUE_SIZE && !(block[PCB] & R_BLOCK);
}

unsigned t1_ifs_request(const uint8_t *block, size_t length)
{
	return length > INF + 1 && block[PCB] == S_IFS ? block[INF] : 0;
}

unsigned t1_wtx_response(const uint8_t *block, size_t length)
{
	return length > INF + 1 && block[PCB] == (S_WTX | S_RESPONSE) ? block[INF] : 0;
}
