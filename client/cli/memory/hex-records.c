/* Reads Intel HEX and Motorola S-records, as EEPROM programmers save them. */
#include "memory/hex-layout.h"
#include "parse/hex.h"

/* An Intel record has five bytes beside its data. */
#define RECORD_MAX (UINT8_MAX + 5)
#define RECORD_DIGITS_MIN 8

enum intel_type {
	INTEL_DATA,
	INTEL_END,
	INTEL_SEGMENT,
	INTEL_START_SEGMENT,
	INTEL_UPPER_ADDRESS,
	INTEL_START,
};

struct reading {
	struct hex_file *file;
	size_t line;
	uint32_t base;
	bool ended;
	uint8_t bytes[RECORD_MAX + 1];
	size_t size;
};

/* The length of ":" or of "S1" and the like, if the line is a record. */
static size_t mark_length(const char *line)
{
	size_t length = line[0] == ':'                                       ? 1
	                : line[0] == 'S' && line[1] >= '0' && line[1] <= '9' ? 2
	                                                                     : 0;
	size_t digits = strspn(line + length, HEX_DIGITS);

	return digits >= RECORD_DIGITS_MIN ? length : 0;
}

bool hex_records_detect(const struct lines *lines)
{
	for (size_t i = 0; i < lines->count; i++)
		if (mark_length(lines->list[i]))
			return true;
	return false;
}

static uint32_t big_endian(const uint8_t *bytes, size_t size)
{
	uint32_t number = 0;

	for (size_t i = 0; i < size; i++)
		number = number << 8 | bytes[i];
	return number;
}

static bool add_data(struct reading *reading, uint32_t address, const uint8_t *data, size_t size)
{
	struct hex_file *file = reading->file;

	if (!file->address_line) {
		file->address_line = reading->line;
		file->address = address;
	}
	if (address != file->address + file->size)
		return hex_file_refuse(file, reading->line,
		                       "its address is 0x%X, where 0x%zX should follow; write each "
		                       "run of bytes by itself",
		                       address, file->address + file->size);
	memcpy(file->bytes + file->size, data, size);
	file->size += size;
	return true;
}

static bool take_intel(struct reading *reading)
{
	const uint8_t *bytes = reading->bytes, *data = bytes + 4;

	switch (bytes[3]) {
	case INTEL_DATA:
		return add_data(reading, reading->base + big_endian(bytes + 1, 2), data, bytes[0]);
	case INTEL_END:
		reading->ended = true;
		return true;
	case INTEL_SEGMENT:
	case INTEL_UPPER_ADDRESS:
		reading->base = big_endian(data, bytes[0]) << (bytes[3] == INTEL_SEGMENT ? 4 : 16);
		return true;
	case INTEL_START_SEGMENT:
	case INTEL_START:
		return true;
	default:
		return hex_file_refuse(reading->file, reading->line,
		                       "Intel HEX has no record type %02X", bytes[3]);
	}
}

/* S1 to S3 hold data, behind an address of 2 to 4 bytes. The others say nothing of the memory. */
static bool take_motorola(struct reading *reading, unsigned type)
{
	size_t head = 1 + type + 1;

	if (type < 1 || type > 3)
		return true;
	if (reading->size <= head)
		return hex_file_refuse(reading->file, reading->line, "the record is too short");
	return add_data(reading, big_endian(reading->bytes + 1, head - 1), reading->bytes + head,
	                reading->size - head - 1);
}

static bool take_line(struct reading *reading, const char *line)
{
	size_t mark = mark_length(line), digits = strspn(line + mark, HEX_DIGITS);
	const char *rest = line + mark + digits;
	char problem[HEX_PROBLEM_SIZE];
	bool intel = line[0] == ':';
	uint8_t sum = 0;

	if (reading->ended)
		return hex_file_refuse(reading->file, reading->line, "it follows the end record");
	if (!mark || digits > 2 * RECORD_MAX || !line_ends_at(rest + strspn(rest, BLANKS)) ||
	    !hex_parse(line + mark, digits, reading->bytes, &reading->size, problem))
		return hex_file_refuse(reading->file, reading->line,
		                       "it is no whole record of Intel HEX, nor an S-record");
	for (size_t i = 0; i < reading->size; i++)
		sum += reading->bytes[i];
	if (reading->size != reading->bytes[0] + (intel ? 5U : 1U) || sum != (intel ? 0x00 : 0xFF))
		return hex_file_refuse(reading->file, reading->line,
		                       "its length or its checksum is wrong");
	return intel ? take_intel(reading) : take_motorola(reading, line[1] - '0');
}

bool hex_records_read(struct hex_file *file, const struct lines *lines)
{
	struct reading reading = { file };
	bool intel = false, good = true;

	for (size_t i = 0; good && i < lines->count; i++) {
		if (line_ends_at(lines->list[i]))
			continue;
		reading.line = i + 1;
		intel |= lines->list[i][0] == ':';
		good = take_line(&reading, lines->list[i]);
	}
	explicit_bzero(reading.bytes, sizeof(reading.bytes));
	if (good && intel && !reading.ended)
		return hex_file_refuse(file, reading.line,
		                       "the file is cut short here: the end record is missing");
	return good;
}
