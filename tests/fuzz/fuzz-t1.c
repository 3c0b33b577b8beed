/*
 * A T=1 card that says anything. The first bytes give IFSC, the reader's limits and the APDU's
 * size. The host's blocks must be sound, and must never hand the card an APDU a second time.
 */
#include <string.h>

#include "card/apdu.h"
#include "card/t1.h"
#include "fuzz.h"

#define APDU_MAX (4 + 4 * 255)

enum action {
	BLOCK, /* PCB and information, which get the right length and LRC */
	RAW,
	SLOT_ERROR,
	ACTIONS,
};

/* The APDU as a card would put it together. */
struct audit {
	const uint8_t *apdu;
	size_t size;
	size_t start, end; /* of the last I-block */
	int number;        /* its N(S), or -1 before the first */
	bool resynchronised;
};

static void check_information(struct audit *audit, const struct operation *operation,
                              const struct t1_link *link)
{
	const uint8_t *block = operation->command.data;
	int number = block[1] >> 6 & 1;

	require(!audit->resynchronised && block[2] <= link->ifsc);
	if (number != audit->number)
		audit->start = audit->end;
	audit->number = number;
	audit->end = audit->start + block[2];
	require(block[2] > 0 && audit->end <= audit->size);
	require(memcmp(block + 3, audit->apdu + audit->start, block[2]) == 0);
	require((bool)(block[1] & 0x20) == (audit->end < audit->size));
	require(operation->command.commits == (audit->end == audit->size));
}

static void check_block(struct audit *audit, const struct operation *operation,
                        const struct t1_link *link, const struct reader_traits *reader)
{
	const uint8_t *block = operation->command.data;
	size_t size = operation->command.size;

	require(size <= reader->max_block && size == 3U + block[2] + (link->crc ? 2 : 1));
	require(link->crc || xor_of(block, size) == 0);
	audit->resynchronised |= block[1] == 0xC0;
	if (!(block[1] & 0x80))
		check_information(audit, operation, link);
}

static struct reader_reply make_reply(const struct chunk *chunk, uint8_t *block)
{
	struct input input = { chunk->data, chunk->size };

	if (chunk->action % ACTIONS == RAW)
		return (struct reader_reply){ .data = chunk->data, .size = chunk->size };
	if (chunk->action % ACTIONS == SLOT_ERROR)
		return (struct reader_reply){ .failed = true,
			                      .slot_error = input_take_byte(&input),
			                      .presence = chunk->action / ACTIONS % 4 };
	block[0] = 0;
	block[1] = input_take_byte(&input);
	block[2] = input.size;
	memcpy(block + 3, input.data, block[2]);
	block[3 + block[2]] = xor_of(block, 3 + block[2]);
	return (struct reader_reply){ .data = block, .size = 4 + block[2] };
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct input input = { data, size };
	struct reader_traits reader = { 0 };
	struct operation operation = { 0 };
	struct buffer response = { 0 };
	uint8_t apdu[APDU_MAX], block[4 + 255];
	struct audit audit = { .apdu = apdu, .number = -1 };
	struct t1_exchange exchange;
	struct t1_link link;
	struct atr atr = { 0 };
	struct chunk chunk;
	enum step step;

	atr.t1_ifsc = 1 + input_take_byte(&input) % T1_INFORMATION_MAX;
	atr.t1_crc = input_take_byte(&input) == 0xFF;
	reader.max_ifsd = input_take_byte(&input);
	reader.max_block = 38 + input_take_byte(&input);
	audit.size = 4 + 4 * input_take_byte(&input);
	for (size_t i = 0; i < audit.size; i++)
		apdu[i] = i % 251;

	t1_link_init(&link, &atr, &reader);
	step = t1_send_apdu(&exchange, &operation, &link, &(struct apdu){ apdu, audit.size },
	                    &response);
	while (step == STEP_SEND && input_take_chunk(&input, &chunk)) {
		struct reader_reply reply = make_reply(&chunk, block);

		check_block(&audit, &operation, &link, &reader);
		step = t1_step(&exchange, &operation, &reply);
	}
	require(step != STEP_DONE || (audit.end == audit.size && !audit.resynchronised));
	require(step != STEP_FAILED || operation.failure.code);
	buffer_done(&response);
	return 0;
}
