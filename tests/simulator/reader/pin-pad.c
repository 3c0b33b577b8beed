/* A reader's keypad: PC_to_RDR_Secure (CCID 1.1 clause 6.1.11), and the keys that a test types. */
#include "reader/pin-pad.h"

#include <string.h>

#include "base/record.h"
#include "reader/exchange.h"

#define SECURE 0x69
#define DEFAULT_TIMEOUT_S 30
#define HEADER_SIZE 5 /* of an APDU, with Lc */
#define LC 4

enum {
	ERROR_MISMATCH = 0x84,
	ERROR_CANCELLED = 0xEF,
	ERROR_TIMEOUT = 0xF0,
};

enum coding {
	BINARY,
	BCD,
	ASCII,
};

struct prompt {
	bool modify, asks_old, confirms;
	unsigned timeout_s, min_digits, max_digits;
	uint8_t format, block, length_format;
	unsigned old_offset, new_offset;
	const uint8_t *prologue, *apdu;
	size_t apdu_size;
};

void pin_pad_init(struct pin_pad *pad, struct spec *spec)
{
	pad->added = spec_flag(spec, "pin-pad");
	pad->conditions = spec_number(spec, "pin-conditions", 7, 7);
	pad->wants_all_indexes = spec_flag(spec, "pin-all-indexes");
	pad->gives_status = spec_flag(spec, "pin-status-words");
	pad->tells_features = spec_flag(spec, "pin-features");
}

void pin_pad_declare(const struct pin_pad *pad, uint8_t *descriptor)
{
	if (pad->added)
		memcpy(descriptor + 50, (const uint8_t[]){ 16, 2, 0x03 }, 3);
}

static bool is_digits(const char *text)
{
	return *text && text[strspn(text, "0123456789")] == '\0';
}

bool pin_pad_type(struct pin_pad *pad, char *const *words, char **error)
{
	for (size_t i = 0; words[i]; i++) {
		bool valid = is_digits(words[i]) || g_str_equal(words[i], "cancel") ||
		             g_str_equal(words[i], "timeout");

		if (i == G_N_ELEMENTS(pad->keys) || !valid ||
		    strlen(words[i]) >= sizeof(pad->keys[i]))
			return set_error(error, "keys takes up to three PINs of up to 31 digits, "
			                        "or cancel or timeout");
	}
	memset(pad->keys, 0, sizeof(pad->keys));
	for (size_t i = 0; words[i]; i++)
		g_strlcpy(pad->keys[i], words[i], sizeof(pad->keys[i]));
	return true;
}

static struct pin_pad *pad_of(const struct command *command)
{
	return &command->channel->reader->pin_pad;
}

static size_t count_indexes(const struct pin_pad *pad, bool modify, uint8_t messages)
{
	if (!modify)
		return 1;
	return pad->wants_all_indexes || messages >= 3 ? 3 : 1 + (messages > 0);
}

/* Returns SLOT_OK, or the offset in the message of the field that the reader refuses. */
static int prompt_parse(struct prompt *prompt, const struct command *command)
{
	const uint8_t *data = command->data->data;
	size_t size = command->data->len, at = 5, conditions_at;
	bool modify = size > 0 && data[0] == 1;

	if (size == 0 || data[0] > 1 || !(command->slot->abilities->pin_support & 1U << modify))
		return SLOT_UNSUPPORTED;
	if (size < (modify ? 22U : 19U))
		return SLOT_BAD_LENGTH;
	*prompt = (struct prompt){
		.modify = modify,
		.timeout_s = data[1] ? data[1] : DEFAULT_TIMEOUT_S,
		.format = data[2],
		.block = data[3],
		.length_format = data[4],
	};
	if (modify) {
		prompt->old_offset = data[at++];
		prompt->new_offset = data[at++];
	}
	prompt->max_digits = data[at++];
	prompt->min_digits = data[at++];
	if (modify) {
		prompt->asks_old = data[at] & 0x02;
		prompt->confirms = data[at++] & 0x01;
	}
	conditions_at = at;
	at += 4 + count_indexes(pad_of(command), modify, data[at + 1]);
	if (size < at + T1_PROLOGUE_SIZE + LC)
		return SLOT_BAD_LENGTH;
	prompt->prologue = data + at;
	prompt->apdu = prompt->prologue + T1_PROLOGUE_SIZE;
	prompt->apdu_size = data + size - prompt->apdu;

	if ((prompt->format & 0x03) > ASCII)
		return CCID_HEADER_SIZE + 2;
	if (data[conditions_at] == 0 || data[conditions_at] & ~pad_of(command)->conditions)
		return CCID_HEADER_SIZE + conditions_at;
	/* A pad that would fill in any command would give its PINs away. */
	if (prompt->apdu[1] != 0x20 && prompt->apdu[1] != 0x24 && prompt->apdu[1] != 0x2C)
		return CCID_HEADER_SIZE + at + T1_PROLOGUE_SIZE + 1;
	return SLOT_OK;
}

unsigned pin_pad_patience_ms(const struct command *command)
{
	struct prompt prompt;

	if (command->message->data[0] != SECURE || !command->slot->voltage ||
	    *pad_of(command)->keys[0] || prompt_parse(&prompt, command) != SLOT_OK)
		return 0;
	return prompt.timeout_s * 1000;
}

/* Writes a value's bits into the APDU's data, which grows if it must. */
static void put_bits(GByteArray *apdu, size_t position, unsigned width, unsigned value)
{
	for (unsigned i = 0; i < width; i++) {
		size_t at = HEADER_SIZE + (position + i) / 8;
		uint8_t bit = 0x80 >> (position + i) % 8;

		while (apdu->len <= at)
			BYTES_ADD(apdu, 0xFF);
		apdu->data[at] =
			value >> (width - 1 - i) & 1 ? apdu->data[at] | bit : apdu->data[at] & ~bit;
	}
}

/* Without a block size, a PIN takes as many bytes as it needs, behind what is there. */
static void put_pin(GByteArray *apdu, const struct prompt *prompt, unsigned offset,
                    const char *digits)
{
	enum coding coding = prompt->format & 0x03;
	size_t count = strlen(digits), width = coding == BCD ? 4 : 8;
	size_t block_size = prompt->block & 0x0F;
	size_t start = 8 * (block_size ? offset : MAX(offset, apdu->len - HEADER_SIZE));
	size_t position = start + (prompt->format >> 3 & 0x0F) * (prompt->format & 0x80 ? 8 : 1);

	if (prompt->format & 0x04 && count * width <= 8 * block_size)
		position = start + 8 * block_size - count * width;
	put_bits(apdu,
	         start + (prompt->length_format & 0x0F) * (prompt->length_format & 0x10 ? 8 : 1),
	         prompt->block >> 4, count);
	for (size_t i = 0; i < count; i++)
		put_bits(apdu, position + i * width, width,
		         coding == ASCII ? digits[i] : digits[i] - '0');
}

/* The reader's own checksum, as SetParameters chose it. */
static void add_epilogue(GByteArray *block, bool crc)
{
	uint16_t sum = 0xFFFF;

	for (size_t bit = 0; bit < 8 * block->len; bit++)
		sum = sum >> 1 ^ ((sum ^ block->data[bit / 8] >> bit % 8) & 1 ? 0x8408 : 0);
	bytes_add_be(block, crc ? sum : bytes_xor(block->data, block->len), crc ? 2 : 1);
}

static enum slot_result send_apdu(struct command *command, const struct prompt *prompt,
                                  GByteArray *apdu)
{
	const struct slot *slot = command->slot;

	apdu->data[LC] = apdu->len - HEADER_SIZE;
	if (slot->abilities->features & FEATURE_APDU)
		return exchange_apdu(command, apdu);
	if (slot->parameters.protocol == 1) {
		const uint8_t prologue[] = { prompt->prologue[0], prompt->prologue[1], apdu->len };

		if (prompt->prologue[2] != prompt->apdu_size)
			violation(slot->name, "t1-bad-block",
			          "bTeoPrologue's LEN is not the APDU's");
		g_byte_array_prepend(apdu, prologue, sizeof(prologue));
		add_epilogue(apdu, slot->parameters.checksum_convention & 1);
	}
	return exchange_tpdu(command, apdu, 0);
}

static int end_at_keypad(struct command *command, int error, uint8_t sw2)
{
	if (error != SLOT_OK && !pad_of(command)->gives_status)
		return error;
	BYTES_ADD(command->reply, 0x64, sw2);
	return SLOT_OK;
}

static int take_keys(struct command *command, const struct prompt *prompt, char keys[3][32])
{
	size_t count = 1 + prompt->asks_old + prompt->confirms;
	g_autoptr(GByteArray) apdu = bytes_copy(prompt->apdu, prompt->apdu_size);

	for (size_t i = 0; i < count; i++) {
		if (g_str_equal(keys[i], "cancel"))
			return end_at_keypad(command, ERROR_CANCELLED, 0x01);
		if (!is_digits(keys[i]))
			return end_at_keypad(command, ERROR_TIMEOUT, 0x00);
		if (strlen(keys[i]) < prompt->min_digits ||
		    (prompt->max_digits && strlen(keys[i]) > prompt->max_digits))
			return end_at_keypad(command, SLOT_OK, 0x03);
	}
	if (prompt->confirms && !g_str_equal(keys[count - 1], keys[count - 2]))
		return end_at_keypad(command, ERROR_MISMATCH, 0x02);

	if (apdu->len < HEADER_SIZE)
		BYTES_ADD(apdu, 0);
	if (prompt->asks_old)
		put_pin(apdu, prompt, prompt->old_offset, keys[0]);
	put_pin(apdu, prompt, prompt->new_offset, keys[prompt->asks_old]);
	return send_apdu(command, prompt, apdu);
}

int pin_pad_secure(struct command *command)
{
	struct pin_pad *pad = pad_of(command);
	struct prompt prompt;
	int result = prompt_parse(&prompt, command);

	if (result != SLOT_OK)
		return result;
	if (!command->slot->voltage)
		return SLOT_MUTE;
	result = take_keys(command, &prompt, pad->keys);
	/* The command is carried out again and again until a slow card has answered. */
	if (result != SLOT_WAITING)
		memset(pad->keys, 0, sizeof(pad->keys));
	return result;
}

/* The layout of the answer is the one that libccid reads. */
int pin_pad_escape(struct command *command)
{
	const struct pin_pad *pad = pad_of(command);

	if (!pad->tells_features || command->data->len != 1 || command->data->data[0] != 0x6A)
		return SLOT_UNSUPPORTED;
	BYTES_ADD(command->reply, 2, 16, 0, pad->conditions, 0x60, 0, 0, 0,
	          pad->wants_all_indexes ? 0 : 0x04, 0, 0, 0, 1, 4, 16);
	bytes_add_zeros(command->reply, 6);
	return SLOT_OK;
}
