/* The ACR30U's own memory commands, run on the same chip models as the pseudo-APDUs. */
#include "chip.h"

enum {
	ACR30_WRONG_CODE = 0x6201,
	ACR30_NO_TYPE = 0x6001,
	ACR30_UNPOWERED = 0x6004,
	ACR30_UNKNOWN_INSTRUCTION = 0x6005,
	ACR30_CARD_FAILURE = 0x6020,
	ACR30_NOT_FOR_THIS_TYPE = 0x6701,
	ACR30_BAD_ADDRESS = 0x6702,
	ACR30_BAD_DATA_LENGTH = 0x6703,
	ACR30_BAD_READ_LENGTH = 0x6704,
	ACR30_CODE_LOCKED = 0x6705,
};

struct acr30_type {
	unsigned code;
	enum card_type type;
	size_t address_space, protectable;
	uint8_t read_max, code_length, full_counter;
};

static const struct acr30_type types[] = {
	{ 0x01, TYPE_SLE4406, 0x100, 0, 255 },
	{ 0x02, TYPE_I2C_SHORT, 0x800, 0, 255 },
	{ 0x05, TYPE_SLE4428, 0x400, 0x400, 223, 2, 0xFF },
	{ 0x06, TYPE_SLE4442, 0x100, 0x20, 255, 3, 0x07 },
};

struct request {
	struct memory_card *card;
	const struct acr30_type *type;
	const uint8_t *data;
	size_t length;
	struct memory_reply *reply;
};

static uint16_t run(const struct request *request, uint8_t ins, size_t address, const uint8_t *data,
                    size_t length, struct memory_reply *reply)
{
	struct command command = { ins, address >> 8, address & 0xFF, length, data };
	uint16_t status;

	if (length > UINT8_MAX)
		return ACR30_BAD_DATA_LENGTH;
	status = card_run(request->card, request->type->type, &command, reply);
	if (status == STATUS_MUTE)
		return ACR30_CARD_FAILURE;
	if (status == STATUS_WRONG_LENGTH || status == STATUS_WRONG_DATA)
		return ACR30_BAD_DATA_LENGTH;
	return status;
}

static uint16_t run_send(const struct request *request, uint8_t ins, size_t address, size_t skip)
{
	return run(request, ins, address, request->data + skip, request->length - skip,
	           request->reply);
}

static size_t request_address(const struct request *request)
{
	return (size_t)request->data[0] << 8 | request->data[1];
}

/* One bit for each protectable byte that was read, the first in the lowest bit (3.3.3.1). */
static void append_protection(const struct request *request, size_t address, size_t count)
{
	const struct acr30_type *type = request->type;
	struct memory_reply bits = { 0 };
	size_t first = 0;

	if (address >= type->protectable)
		return;
	if (count > type->protectable - address)
		count = type->protectable - address;
	if (type->type == TYPE_SLE4442) {
		run(request, 0xB2, 0, NULL, 4, &bits);
		first = address;
	} else {
		run(request, 0xB2, address, NULL, (count + 7) / 8, &bits);
	}
	for (size_t i = 0; i < count; i++) {
		if (i % 8 == 0)
			reply_append(request->reply, 0xFF);
		if (!(bits.bytes[(first + i) / 8] >> (first + i) % 8 & 1))
			request->reply->bytes[request->reply->length - 1] &= ~(1U << i % 8);
	}
}

static uint16_t acr30_read(const struct request *request)
{
	size_t address, count;
	uint16_t status;

	if (request->length != 3)
		return ACR30_BAD_DATA_LENGTH;
	address = request_address(request);
	count = request->data[2];
	if (address >= request->type->address_space)
		return ACR30_BAD_ADDRESS;
	if (count == 0 || count > request->type->read_max ||
	    count > request->type->address_space - address)
		return ACR30_BAD_READ_LENGTH;
	status = run(request, 0xB0, address, NULL, count, request->reply);
	append_protection(request, address, count);
	return status;
}

static uint16_t check_write(const struct request *request, size_t limit)
{
	if (request->length < 3)
		return ACR30_BAD_DATA_LENGTH;
	if (request_address(request) >= limit)
		return ACR30_BAD_ADDRESS;
	if (request->length - 2 > limit - request_address(request))
		return ACR30_BAD_DATA_LENGTH;
	return STATUS_OK;
}

static uint16_t acr30_write(const struct request *request)
{
	uint16_t status = check_write(request, request->type->address_space);

	if (status != STATUS_OK)
		return status;
	if (request->type->type != TYPE_I2C_SHORT)
		return run_send(request, 0xD0, request_address(request), 2);
	/* Inferred: with no page size to go by, only single bytes land where 3.3.2.2 promises. */
	for (size_t i = 2; i < request->length && status == STATUS_OK; i++)
		status = run(request, 0xD0, request_address(request) + i - 2, request->data + i, 1,
		             request->reply);
	return status;
}

static uint16_t acr30_protect(const struct request *request)
{
	uint16_t status;

	if (request->type->protectable == 0)
		return ACR30_NOT_FOR_THIS_TYPE;
	status = check_write(request, request->type->protectable);
	return status == STATUS_OK ? run_send(request, 0xD1, request_address(request), 2) : status;
}

/* Inferred: the counter and the code come back with the two failure statuses as well. */
static uint16_t acr30_present_code(const struct request *request)
{
	const struct acr30_type *type = request->type;
	struct memory_reply before = { 0 };

	if (type->type == TYPE_SLE4406)
		return run_send(request, 0x20, 0, 0);
	if (type->code_length == 0)
		return ACR30_NOT_FOR_THIS_TYPE;
	if (request->length != type->code_length)
		return ACR30_BAD_DATA_LENGTH;
	run(request, 0xB1, 0, NULL, 1 + type->code_length, &before);
	run_send(request, 0x20, 0, 0);
	run(request, 0xB1, 0, NULL, 1 + type->code_length, request->reply);
	if (before.bytes[0] == 0)
		return ACR30_CODE_LOCKED;
	return request->reply->bytes[0] == type->full_counter ? STATUS_OK : ACR30_WRONG_CODE;
}

static uint16_t acr30_change_code(const struct request *request)
{
	if (request->type->type != TYPE_SLE4442)
		return ACR30_NOT_FOR_THIS_TYPE;
	return run_send(request, 0xD2, 1, 0);
}

static uint16_t acr30_authenticate(const struct request *request)
{
	uint16_t status;

	if (request->type->type != TYPE_SLE4406)
		return ACR30_NOT_FOR_THIS_TYPE;
	status = run_send(request, 0x84, 0, 0);
	if (status == ACR30_BAD_DATA_LENGTH)
		return status;
	return run(request, 0xC0, 0, NULL, 2, request->reply);
}

static uint16_t request_run(struct request *request, uint8_t type, uint8_t ins)
{
	for (size_t i = 0; i < COUNT_OF(types); i++)
		if (types[i].code == type)
			request->type = &types[i];
	if (!request->type)
		return type == 0 ? ACR30_NO_TYPE : ACR30_NOT_FOR_THIS_TYPE;
	if (!request->card->powered)
		return ACR30_UNPOWERED;
	if (request->length == 0)
		return ACR30_BAD_DATA_LENGTH;

	switch (ins) {
	case 0x90:
		return acr30_read(request);
	case 0x91:
		return acr30_write(request);
	case 0x92:
		return acr30_present_code(request);
	case 0x93:
		return acr30_change_code(request);
	case 0x94:
		return acr30_protect(request);
	case 0x96:
		return acr30_authenticate(request);
	default:
		return ACR30_UNKNOWN_INSTRUCTION;
	}
}

enum memory_outcome memory_card_acr30_command(struct memory_card *card, uint8_t type, uint8_t ins,
                                              const uint8_t *data, size_t length,
                                              struct memory_reply *reply)
{
	struct request request = { card, NULL, data, length, reply };

	card_begin_command(card, reply);
	reply->status = request_run(&request, type, ins);
	if (card_end_command(card))
		return MEMORY_ANSWERED;
	*reply = (struct memory_reply){ .status = ACR30_UNPOWERED };
	return MEMORY_TORN;
}
