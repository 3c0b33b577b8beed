/* Files of hex text, as people and their tools save them. */
#include "support.h"

#include <stdio.h>

#include "memory/hex-file.h"

#define CHIP_SIZE 256
#define ROW "A2 13 10 91 FF FF 81 15 41 42 23 43 44 7C 20 00"
#define ROW_BYTES                                                                                  \
	"\xA2\x13\x10\x91\xFF\xFF\x81\x15"                                                         \
	"AB#CD| \0"

static void assert_reads(const void *content, size_t content_size, uint32_t address,
                         const uint8_t *wanted, size_t wanted_size)
{
	struct hex_file file;

	if (!hex_file_read(&file, content, content_size, CHIP_SIZE))
		fail_msg("line %zu of '%s': %s", file.error_line, (const char *)content,
		         file.problem);
	if (file.address != address || file.size != wanted_size ||
	    memcmp(file.bytes, wanted, file.size) != 0)
		fail_msg("'%s' gave %zu bytes at 0x%X", (const char *)content, file.size,
		         file.address);
	assert_true(hex_file_is_likely(content, content_size));
	hex_file_done(&file);
}

#define assert_text_reads(text, address, wanted)                                                   \
	assert_reads(text, strlen(text), address, BYTES(wanted))

static void many_spellings_give_the_same_bytes(void **state)
{
	static const char *const texts[] = {
		"001A2B3C",
		"00 1a 2b 3c\n",
		"00:1A:2B:3C",
		"00:1A:\n2B:3C",
		"00: 1A: 2B: 3C",
		"00  1A  2B  3C",
		"00\t1A\n2B\t3C",
		"00-1A-2B-3C\n-----",
		"001A 2B3C",
		"001A2B 3C",
		"001A\n2B3C",
		"00-1A  2B-3C",
		"00 - 1A - 2B - 3C",
		"0x00, 0x1A,\r\n0x2B, 0x3C,\r\n",
		"00h 1Ah\r2Bh 3Ch",
		"\xEF\xBB\xBF# header: 12 34\n\n00 1A // two\n\t2B\302\2403C#",
		"unsigned char a[] = {\n  0x00, 0x1a, 0x2b, 0x3c\n};\nunsigned int a_len = 4;\n",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		assert_text_reads(texts[i], 0, "\x00\x1A\x2B\x3C");
	assert_reads(BYTES("\xFF\xFE"
	                   "C\0A\0\r\0\n\0F\0E\0"),
	             0, BYTES("\xCA\xFE"));
}

/* The last row's text, "12", could pass for one more byte. */
static void the_layouts_of_dump_tools_are_read(void **state)
{
	static const char *const texts[] = {
		/* slotctl, xxd, xxd -g1, hexdump -C */
		"0020  A2*13*10 91 FF FF 81 15 41 42 23 43 44 7C 20 00* |........AB#CD| .|\n"
		"0030  31 32                                            |12              |\n",
		"00000020: a213 1091 ffff 8115 4142 2343 447c 2000  ........AB#CD| .\n"
		"00000030: 3132                                     12\n",
		"00000020: " ROW "  ........AB#CD| .\n00000030: 31 32             12\n",
		"00000020  a2 13 10 91 ff ff 81 15  41 42 23 43 44 7c 20 00  |........AB#CD| .|\n"
		"00000030  31 32                                             |12|\n00000032\n",
		/* od -tx1 with -Ax and z, in octal, and with -Ad */
		"000020 " ROW "  >........AB#CD| .<\n000030 31 32     >12<\n000032\n",
		"0000040 " ROW "\n0000060 31 32\n0000062\n",
		"0000032 " ROW "\n0000048 31 32\n0000050\n",
		/* i2cdump, HxD in Windows-1252, Format-Hex, Wireshark, the Proxmark's client */
		"     0  1  2  3  4  5  6  7  8  9  a  b  c  d  e  f    0123456789abcdef\n"
		"20: " ROW "    ????..??AB#CD| .\n30: 31 32                12\n",
		"Offset(h) 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F\n\n"
		"00000020  " ROW "  \xA2..\x91\xFF\xFF..AB#CD| .\n00000030  31 32        12\n",
		"   Path: C:\\card.bin\n\n           00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E "
		"0F\n"
		"00000020   " ROW
		"  \xC2\xA2...\xC3\xBF\xC3\xBF..AB#CD| .\n00000030   31 32     12\n",
		"0020   " ROW "   ........AB#CD| .\n0030   31 32    12\n",
		"[=] ----+-----\n[=] 20 | " ROW " | ........AB#CD| .\n[=] 30 | 31 32 | 12\n",
		/* Programs that people write for one card */
		"20  " ROW "\n30  31 32\n",
		"20\t" ROW "\n30\t31 32\n",
		"0x20: " ROW " # a comment\n0x30: 31 32\n",
		"[20] " ROW "\n[30] 31 32\n",
		"020 " ROW "\n030 31 32\n",
		"32: " ROW "\n48: 31 32\n",
		"0020:A2 13 10 91 FF FF 81 15-41 42 23 43 44 7C 20 00\n0030:31 32\n",
		"20h: A2 13 10 91 FF FF 81 15 | 41 42 23 43 44 7C 20 00\n30h: 31 32\n",
		"20  A2 13 10 91 FF FF 81 15\n28  41 42 23 43 44 7C 20 00\n30  31 32\n",
		"0020: A2131091FFFF811541422343447C2000\n0030: 3132\n",
		/* xxd, edited without its text */
		"00000020: a213 1091 ffff 8115 4142 2343 447c 2000  ................\n"
		"00000030: 3132                                     ..\n",
		/* Text after one blank, OpenSSL, ranges, and a table */
		"00000020: " ROW " ........AB#CD| .\n00000030: 31 32      12\n",
		"0020 - a2 13 10 91 ff ff 81 15-41 42 23 43 44 7c 20 00   ........AB#CD| .\n0030 - "
		"31 32     12\n",
		"20-2F: " ROW "\n30-31: 31 32\n",
		"0020 - 002F  " ROW "\n0030 - 0031  31 32\n",
		"| 20 | A2 13 10 91 FF FF 81 15 | 41 42 23 43 44 7C 20 00 |\n| 30 | 31 | 32 |\n",
		/* objcopy -O ihex and -O srec */
		":10002000A2131091FFFF811541422343447C20001D\r\n:0200300031326B\r\n:"
		"0400000300000020D9\r\n:00000001FF\r\n",
		"S0070000737265634B\r\nS1130020A2131091FFFF811541422343447C200019\r\nS1050030313267"
		"\r\nS9030020DC\r\n",
	};

	for (size_t i = 0; i < sizeof(texts) / sizeof(*texts); i++)
		assert_text_reads(texts[i], 0x20, ROW_BYTES "12");
}

static void rows_may_be_partial_or_repeat(void **state)
{
	assert_text_reads(
		"03F0     69*1B*                                         | i.             |", 0x3F1,
		"\x69\x1B");
	assert_text_reads("00:                                           0e 0f\n10: 10\n", 0x0E,
	                  "\x0E\x0F\x10");
	assert_text_reads("0000  01 02\n*\n0006  03\n", 0, "\x01\x02\x01\x02\x01\x02\x03");
	assert_text_reads("0000  01 02 03 04 05 06 07 08  09 0A 0B", 0,
	                  "\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0A\x0B");
	assert_text_reads("000010 20\n000011\n", 0x10, "\x20");
	assert_text_reads("10  " ROW, 0x10, ROW_BYTES);
}

static void a_byte_that_is_left_out_is_noted(void **state)
{
	static const char text[] = "03E0  01 02  |..|\n03E2  -- --* |  |\n";
	struct hex_file file;

	assert_true(hex_file_read(&file, text, strlen(text), CHIP_SIZE));
	assert_int_equal(file.size, 4);
	assert_memory_equal(file.missing, ((size_t[]){ 0, 0, 2, 2 }), 4 * sizeof(size_t));
	hex_file_done(&file);
}

static void doubt_and_damage_are_refused_by_line(void **state)
{
	static const struct {
		const char *text, *problem;
	} cases[] = {
		{ "\n00 " ROW "\n10 " ROW, "may hold an address" },
		{ "\n00,01,02,03,04\n04,01,02,03,04", "may hold an address" },
		{ "\n01 " ROW "\n02 " ROW, "may hold an address" },
		{ "\n0000 a213 1091 ffff 8115 0000 0000 0000 0000", "may hold an address" },
		{ "\n00 AA\n01 BB\n02 CC", "may hold an address" },
		{ "00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F\n00 " ROW "\n10 31",
		  "may hold an address" },
		{ "\n10  0C 0D 0E", "address or with data" },
		{ "\n1000 0C 0D 0E", "address or with data" },
		{ "00  " ROW "\n20  " ROW, "0x10 should follow" },
		{ "0000: 01 02\n0000: 01 02", "0x2 should follow" },
		{ "0000: 01 02\nFF FF", "should follow" },
		{ "0000: 01 02\nthe end", "does not start with an address" },
		{ "0000: 01 02\n0002: 03 0G", "neither a byte" },
		{ "0000: 01 02\n*", "how often" },
		{ "0000: 01 02\n*\n", "how often" },
		{ "\n0000000 13a2 9110\n0000004", "order of the bytes" },
		{ "\n00000000: 911013a2 1581ffff  ........", "order of the bytes" },
		{ "\n00000000: 4241 4443  ABCD", "swapped" },
		{ "\n0000000 011642 110420\n0000004", "not bytes in hex" },
		{ "\n0000000 242 023 020\n0000003", "not bytes in hex" },
		{ "\n0000040 01 02\n0000042", "octal or decimal" },
		{ "\n00:       ff ff", "at which address" },
		{ "\n0020: 52 01 04 00 00 00 01 00 00 03 E8  41 E7 FF 02",
		  "more bytes or a column" },
		{ "\n0020: 52 01 04 00 00 00 01 00 00 03 E8  41 E7 FF 0G",
		  "more bytes or a column" },
		{ "\n0000: 00 00  01", "more bytes or a column" },
		{ "\n0020: 0000 03E8  00F4", "more bytes or a column" },
		{ "\n0020: 00 00 03 E8 00 00 01 F4  0A0B0C0D", "more bytes or a column" },
		{ "\n0020: 01 02 |03 04|", "more bytes or a column" },
		{ "\n00-07: 11 22", "do not fill its range" },
		{ "\n00 00: 11 22 33\n00 03: 44", "may hold an address" },
		{ "\n00 00  " ROW "\n00 10  31 32", "may hold an address" },
		{ "\n00 11 22 33 44\n01 55 66 77 88\n02 99 AA BB CC", "may hold an address" },
		{ "\n08 11 22 33 44 55 66 77 88\n16 11", "may hold an address" },
		{ "\n" ROW "  0000\n" ROW "  0010", "may hold an address" },
		{ "\n01 02 -- 04", "not known" },
		{ "\n0O00: 01 02 03\n0003: 04", "does not start with an address" },
		{ "\n:04000000A2131091A7\n:00000001FF", "checksum" },
		{ "\n:04000000A2131091A6", "cut short" },
		{ ":04000000A2131091A6\n:04001000A213109196\n:00000001FF", "0x4 should follow" },
		{ "char a[] = {\n12, 34 };", "like 0x1F" },
	};

	for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++) {
		struct hex_file file;

		if (hex_file_read(&file, cases[i].text, strlen(cases[i].text), CHIP_SIZE) ||
		    file.error_line != 2 || !strstr(file.problem, cases[i].problem))
			fail_msg("'%s' gave line %zu: %s", cases[i].text, file.error_line,
			         file.problem);
		hex_file_done(&file);
	}
}

static void hex_text_is_told_from_raw_bytes(void **state)
{
	assert_true(hex_file_is_likely(BYTES("00 " ROW "\n10 " ROW)));
	assert_true(hex_file_is_likely(BYTES(ROW "\n0G")));
	assert_false(hex_file_is_likely(BYTES("A face in a cafe, 12 Bedford Road")));
	assert_false(hex_file_is_likely(BYTES("1234 5678 9012 3456 7890\xFF\xFF")));
	assert_false(hex_file_is_likely(BYTES(ROW_BYTES)));
	assert_false(hex_file_is_likely(BYTES("# 1")));
}

/* This must hold also where the first column happens to count up like addresses. */
static void what_is_written_is_read_back(void **state)
{
	for (size_t round = 0; round < 600; round++) {
		size_t size = 1 + round % 100;
		uint8_t *bytes = random_bytes(size);
		char *text;

		for (size_t i = 0; round >= 100 && i < size; i += 16)
			bytes[i] = round < 200   ? i
			           : round < 300 ? i / 16 * 15
			           : round < 400 ? i / 16
			                         : 0;
		text = hex_file_format(bytes, size);
		assert_reads(text, strlen(text), 0, bytes, size);
		free(text);
		free(bytes);
	}
}

/* The bytes are picked so that their text is often hex, a comment, a bar or blank. */
static void no_text_column_passes_for_data(void **state)
{
	for (int round = 0; round < 3000; round++) {
		size_t size = 1 + random_below(40), length = 0, group = 1 + round % 2;
		char *bytes = random_text(size, "0011aF   |#>/.-*\x01\xFF");
		bool bars = group == 1 && round % 3;
		char text[400];

		for (size_t row = 0; row < size; row += 16) {
			length += sprintf(text + length, bars ? "%08zx " : "%08zx:", row);
			for (size_t i = row; i < row + 16; i++) {
				length += sprintf(text + length, "%s",
				                  bars && i == row + 8 ? "  "
				                  : i % group          ? ""
				                                       : " ");
				length +=
					i < size ? sprintf(text + length, "%02x", (uint8_t)bytes[i])
						 : sprintf(text + length, "  ");
			}
			length += sprintf(text + length, bars ? "  |" : "  ");
			for (size_t i = row; i < row + 16 && i < size; i++)
				text[length++] =
					bytes[i] == 1 || bytes[i] == '\xFF' ? '.' : bytes[i];
			length += sprintf(text + length, bars ? "|\n" : "\n");
		}
		assert_reads(text, length, 0, (uint8_t *)bytes, size);
		free(bytes);
	}
}

static void noise_is_read_or_refused(void **state)
{
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		size_t length = random_below(round % 2 ? 12 : 40);
		char *text =
			random_text(length, round % 4 ? "00000aF   xh:#/\n" : "00001 :*\n\n|-S{}");
		struct hex_file file;

		if (hex_file_read(&file, text, length, CHIP_SIZE))
			accepted++;
		else
			assert_true(file.error_line > 0 && *file.problem);
		assert_true(file.size <= file.capacity);
		hex_file_done(&file);
		free(text);
	}
	assert_in_range(accepted, 400, 19600);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(many_spellings_give_the_same_bytes),
		cmocka_unit_test(the_layouts_of_dump_tools_are_read),
		cmocka_unit_test(rows_may_be_partial_or_repeat),
		cmocka_unit_test(a_byte_that_is_left_out_is_noted),
		cmocka_unit_test(doubt_and_damage_are_refused_by_line),
		cmocka_unit_test(hex_text_is_told_from_raw_bytes),
		cmocka_unit_test(what_is_written_is_read_back),
		cmocka_unit_test(no_text_column_passes_for_data),
		cmocka_unit_test(noise_is_read_or_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
