/* Encodes and checks the copies of a record. */
#include "card/memory/record-format.h"

#include <string.h>

#define MAGIC 'R'
#define VERSION 1
#define CRC_SIZE 4
#define CRC_POLYNOMIAL 0xEDB88320

/* The value and the CRC follow. */
enum {
	AT_MAGIC,
	AT_VERSION,
	AT_SIZE,
	AT_SEQUENCE,
	AT_VALUE = AT_SEQUENCE + 4,
};

/* The CRC-32 of Ethernet and zlib. */
static uint32_t crc32_of(const uint8_t *bytes, size_t size)
{
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < size; i++) {
		crc ^= bytes[i];
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
	}
	return ~crc;
}

static void put_number(uint8_t *bytes, uint32_t number)
{
	for (int i = 0; i < 4; i++)
		bytes[i] = number >> (24 - 8 * i);
}

static uint32_t get_number(const uint8_t *bytes)
{
	return (uint32_t)bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
}

size_t record_copy_size(size_t value_size)
{
	return AT_VALUE + value_size + CRC_SIZE;
}

/* The upper copy starts with the first block that the lower one does not touch. */
uint32_t record_upper_start(uint32_t offset, size_t value_size, uint32_t tear_size)
{
	uint32_t size = record_copy_size(value_size);
	uint32_t gap = (tear_size - (offset + size) % tear_size) % tear_size;

	return size + gap;
}

void record_encode(uint8_t *bytes, struct record_copy copy, size_t value_size)
{
	bytes[AT_MAGIC] = MAGIC;
	bytes[AT_VERSION] = VERSION;
	bytes[AT_SIZE] = value_size;
	put_number(bytes + AT_SEQUENCE, copy.sequence);
	memcpy(bytes + AT_VALUE, copy.value, value_size);
	put_number(bytes + AT_VALUE + value_size, crc32_of(bytes, AT_VALUE + value_size));
}

struct record_copy record_decode(const uint8_t *bytes, size_t value_size)
{
	if (bytes[AT_MAGIC] != MAGIC || bytes[AT_VERSION] != VERSION ||
	    bytes[AT_SIZE] != value_size ||
	    get_number(bytes + AT_VALUE + value_size) != crc32_of(bytes, AT_VALUE + value_size))
		return (struct record_copy){ 0 };
	return (struct record_copy){ get_number(bytes + AT_SEQUENCE), bytes + AT_VALUE };
}

bool record_is_smaller(const uint8_t *bytes, size_t value_size)
{
	return bytes[AT_SIZE] < value_size && record_decode(bytes, bytes[AT_SIZE]).sequence;
}

bool record_is_blank(const uint8_t *bytes, size_t value_size)
{
	return (bytes[0] == 0xFF || bytes[0] == 0x00) &&
	       memcmp(bytes, bytes + 1, record_copy_size(value_size) - 1) == 0;
}

bool record_is_foreign(const uint8_t *bytes, size_t value_size, unsigned *ret_version,
                       unsigned *ret_size)
{
	*ret_version = bytes[AT_VERSION];
	*ret_size = bytes[AT_SIZE];
	/* Versions count up from 1, so a value of 16 or more is probably text or noise. */
	return bytes[AT_MAGIC] == MAGIC && *ret_version >= VERSION && *ret_version < 16 &&
	       (*ret_version != VERSION || *ret_size != value_size);
}

/* The numbers wrap around, as in RFC 1982. */
bool record_is_newer(struct record_copy a, struct record_copy b)
{
	return a.sequence && (!b.sequence || a.sequence - b.sequence - 1 < INT32_MAX);
}

uint32_t record_next_sequence(uint32_t sequence)
{
	return sequence == UINT32_MAX ? 1 : sequence + 1;
}
