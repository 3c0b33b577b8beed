/* BER-TLV: what counts as a tree, and what is masked in it. */
#include <stdio.h>

#include "parse/hex.h"
#include "parse/tlv.h"
#include "support.h"
#include "util.h"

#define PAN "4111111111111111"

/* Returns the masked hex. `outline` gets "DEPTH:TAG:SIZE" for each object. */
static char *examine(const char *hex, char **outline)
{
	uint8_t *bytes = malloc(strlen(hex) / 2 + !*hex);
	char problem[HEX_PROBLEM_SIZE], *masked = strdup(hex);
	struct tlv tlv;
	size_t size;

	assert_true(hex_parse(hex, strlen(hex), bytes, &size, problem));
	tlv_parse(&tlv, bytes, size);
	tlv_mask(&tlv, bytes, size, masked);
	*outline = strdup("");
	for (const struct tlv_object *each = tlv.objects; each < tlv.objects + tlv.count; each++) {
		AUTO_STRING item =
			string_format("%u:%X:%zu ", each->depth, (unsigned)each->tag, each->size);

		string_join(outline, "", item);
	}
	tlv_done(&tlv);
	free(bytes);
	return masked;
}

static void only_whole_objects_make_a_tree(void **state)
{
	static const char *const cases[][2] = {
		{ "6F0A8401AAA5055F2D02656E9F3600", "0:6F:10 1:84:1 1:A5:5 2:5F2D:2 0:9F36:0 " },
		{ "007081050082820000FFFF", "0:70:5 1:82:0 " },
		{ "7000A500DF81810101AA", "0:70:0 0:A5:0 0:DF818101:1 " },
		{ "FF2003800101", "0:FF20:3 1:80:1 " },
		{ "8000FF8000", "" },
		{ "FF00008000", "" },
		{ "", "" },
		{ "0000", "" },
		{ "84", "" },
		{ "9F", "" },
		{ "8402AA", "" },
		{ "8401AA84", "" },
		{ "70038402AAAA", "" },
		{ "70808401AA0000", "" },
		{ "8484FFFFFFFFAA", "" },
		{ "84850000000001AA", "" },
		{ "DF8181810100", "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_STRING outline = NULL;

		free(examine(cases[i][0], &outline));
		assert_string_equal(outline, cases[i][1]);
	}
}

static void numbers_and_tracks_are_masked_also_in_broken_data(void **state)
{
	static const char *const cases[][2] = {
		{ "5A08" PAN, "5A08************1111" },
		{ "5A08378282246310005F", "5A08***********0005F" },
		{ "5A021234", "5A02****" },
		{ "570A" PAN "D301", "570A********************" },
		{ "9F1F023132", "9F1F02****" },
		{ "70305A08" PAN "5F", "70305A08************11115F" },
		{ "70305A0841111111111111", "70305A08**************" },
		{ "70205A084761739001", "70205A08**********" },
		{ "70209F200611438044000F5F", "70209F2006************5F" },
		{ "70FF9F468190C1C2", "70FF9F468190****" },
		{ "800A5A08" PAN, "800A5A08************1111" },
		{ "563042343131313131313131313131", "5630**************************" },
		{ "9F26085A06C1D2E3F4A5B6", "9F26085A06C1D2E3F4A5B6" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_STRING outline = NULL;
		AUTO_STRING masked = examine(cases[i][0], &outline);

		assert_string_equal(masked, cases[i][1]);
	}
}

static void a_number_never_shows_however_it_is_wrapped_or_damaged(void **state)
{
	for (int round = 0; round < 2000; round++) {
		AUTO_STRING hex = strdup("5A08" PAN);
		AUTO_STRING outline = NULL;
		AUTO_STRING masked = NULL;
		unsigned depth = random_below(2 * TLV_DEPTH_MAX);
		bool damaged = depth > 0 && random_below(2);

		for (unsigned i = 0; i < depth; i++) {
			char *wrapped = string_format("70%02zX%s", strlen(hex) / 2, hex);

			free(hex);
			hex = wrapped;
		}
		if (damaged)
			hex[random_below(4 * depth)] = "0123456789ABCDEF"[random_below(16)];
		masked = examine(hex, &outline);
		assert_null(strstr(masked, "41111"));
		assert_true(damaged || (*outline != '\0') == (depth < TLV_DEPTH_MAX));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_whole_objects_make_a_tree),
		cmocka_unit_test(numbers_and_tracks_are_masked_also_in_broken_data),
		cmocka_unit_test(a_number_never_shows_however_it_is_wrapped_or_damaged),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
