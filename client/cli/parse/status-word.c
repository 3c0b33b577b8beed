/* Matches and explains status words. */
#include "parse/status-word.h"

#include <ctype.h>
#include <string.h>

#include "parse/hex.h"
#include "util.h"

bool status_pattern_matches(struct status_pattern pattern, uint16_t sw)
{
	return ((pattern.value ^ sw) & ~pattern.ignore) == 0;
}

bool status_pattern_parse(const char *text, struct status_pattern *ret)
{
	char value[16], problem[HEX_PROBLEM_SIZE];
	uint8_t low[sizeof(value)], high[sizeof(value)];
	size_t length = strlen(text), size = 0;

	if (length >= sizeof(value))
		return false;
	/* Parse the text with every X as 0, and then as F. The bits that differ are ignored. */
	for (int pass = 0; pass < 2; pass++) {
		for (size_t i = 0; i < length; i++) {
			bool in_prefix = i > 0 && text[i - 1] == '0' &&
			                 strcspn(text + i, " :") > 2 &&
			                 (i == 1 || strchr(" :", text[i - 2])) && length > 4;

			value[i] = tolower((unsigned char)text[i]) == 'x' && !in_prefix ? "0F"[pass]
			                                                                : text[i];
		}
		if (!hex_parse(value, length, pass ? high : low, &size, problem) || size != 2)
			return false;
	}
	ret->value = low[0] << 8 | low[1];
	ret->ignore = ret->value ^ (high[0] << 8 | high[1]);
	return true;
}

/* ISO 7816-4, 5.6. The first match counts. */
static const struct {
	struct status_pattern pattern;
	const char *meaning;
} meanings[] = {
	{ { 0x9000 }, "success" },
	{ { 0x6281 }, "warning: part of the data may be corrupt" },
	{ { 0x6282 }, "warning: the file or record ended early" },
	{ { 0x6283 }, "warning: the selected file is deactivated" },
	{ { 0x6284 }, "warning: the file control information is malformed" },
	{ { 0x6285 }, "warning: the selected file is terminated" },
	{ { 0x6200, 0xFF }, "warning; the card's memory is unchanged" },
	{ { 0x6300 }, "verification failed, or another warning" },
	{ { 0x6381 }, "warning: the last write filled the file" },
	{ { 0x6300, 0xFF }, "warning; the card's memory may have changed" },
	{ { 0x6400, 0xFF }, "execution failed; the card's memory is unchanged" },
	{ { 0x6581 }, "memory failure" },
	{ { 0x6500, 0xFF }, "execution failed; the card's memory may have changed" },
	{ { 0x6600, 0xFF }, "security error" },
	{ { 0x6700, 0xFF }, "wrong length" },
	{ { 0x6881 }, "logical channel not supported" },
	{ { 0x6882 }, "secure messaging not supported" },
	{ { 0x6883 }, "the last command of a chain was expected" },
	{ { 0x6884 }, "command chaining not supported" },
	{ { 0x6800, 0xFF }, "a function in CLA is not supported" },
	{ { 0x6981 }, "the command does not fit the file's structure" },
	{ { 0x6982 }, "access denied: verify the PIN or authenticate first" },
	{ { 0x6983 }, "the PIN or key is blocked" },
	{ { 0x6984 }, "the PIN or key is not usable" },
	{ { 0x6985 }, "conditions of use not met" },
	{ { 0x6986 }, "no file is selected" },
	{ { 0x6987 }, "secure messaging data is missing" },
	{ { 0x6988 }, "secure messaging data is wrong" },
	{ { 0x6900, 0xFF }, "command not allowed" },
	{ { 0x6A80 }, "wrong values in the data" },
	{ { 0x6A81 }, "function not supported" },
	{ { 0x6A82 }, "file or application not found" },
	{ { 0x6A83 }, "record not found" },
	{ { 0x6A84 }, "not enough room in the file" },
	{ { 0x6A85 }, "Lc does not fit the TLV structure" },
	{ { 0x6A87 }, "Lc does not fit P1 and P2" },
	{ { 0x6A88 }, "referenced data not found" },
	{ { 0x6A89 }, "the file exists already" },
	{ { 0x6A8A }, "the DF name exists already" },
	{ { 0x6A00, 0x1FF }, "wrong P1 or P2" },
	{ { 0x6D00, 0xFF }, "instruction not supported" },
	{ { 0x6E00, 0xFF }, "class not supported" },
	{ { 0x6F00, 0xFF }, "the card failed and gives no reason" },
	{ { 0x9000, 0xFFF }, "defined by the card's application" },
};

char *status_explain(uint16_t sw)
{
	unsigned length = sw & 0xFF ? sw & 0xFF : 256;

	if (sw >> 8 == 0x61)
		return string_format("success; %u more bytes wait (--follow fetches them)", length);
	if (sw >> 8 == 0x6C)
		return string_format("wrong Le; the card has %u bytes (--follow asks again)",
		                     length);
	if (sw >> 4 == 0x63C)
		return string_format("not verified; tries left: %d", sw & 0xF);
	for (size_t i = 0; i < ARRAY_SIZE(meanings); i++)
		if (status_pattern_matches(meanings[i].pattern, sw))
			return string_format("%s", meanings[i].meaning);
	return string_format("not a status word of ISO 7816");
}
