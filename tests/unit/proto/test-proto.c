/* The framing, and text from outside. */
#include <errno.h>

#include "frame.h"
#include "slotd.pb-c.h"
#include "support.h"
#include "text.h"

static void a_frame_is_a_big_endian_length_and_a_message(void **state)
{
	Slotd__Request request = SLOTD__REQUEST__INIT, *copy;
	uint8_t frame[16];

	request.id = 300;
	request.slot = (char *)"1-1/0";
	assert_int_equal(frame_size(&request.base), 14);
	frame_pack(&request.base, frame);
	assert_memory_equal(frame,
	                    "\0\0\0\x0A\x08\xAC\x02\x12\x05"
	                    "1-1/0",
	                    14);
	assert_int_equal(frame_body_size((const uint8_t *)"\xFF\x01\x02\x03"), 0xFF010203);

	copy = frame_unpack(&slotd__request__descriptor, frame + 4, 10, 4096);
	assert_int_equal(copy->id, 300);
	assert_string_equal(copy->slot, "1-1/0");
	frame_message_free(copy);
	assert_null(frame_unpack(&slotd__request__descriptor, frame + 4, 9, 4096));
	assert_null(frame_unpack(&slotd__request__descriptor, frame + 4, 10, 64));
}

static void noise_unpacks_within_its_limit_or_not_at_all(void **state)
{
	unsigned unpacked = 0;

	for (int i = 0; i < 20000; i++) {
		size_t size = random_below(12), limit = random_below(2048);
		char *body = random_text(size, "\x01\x02\x04\x08\x0A\x12\xBA\xFF");
		void *message =
			frame_unpack(&slotd__request__descriptor, (uint8_t *)body, size, limit);

		if (message)
			assert_in_range(frame_message_memory(message), sizeof(Slotd__Request),
			                limit);
		unpacked += message != NULL;
		frame_message_free(message);
		free(body);
	}
	assert_in_range(unpacked, 1000, 19000);
}

static void assert_decodes(const uint8_t *bytes, size_t size, const char *expected)
{
	char *text = NULL;

	assert_int_equal(text_decode(bytes, size, &text), 0);
	assert_string_equal(text, expected);
	free(text);
}

static void files_decode_as_people_save_them(void **state)
{
	char *text;

	assert_decodes(BYTES("\xEF\xBB\xBFx\r\ny\rz\n\x1A"), "x\ny\nz\n");
	assert_decodes(BYTES("\xFF\xFEx\0\xE9\0\r\0\n\0"), "x\xC3\xA9\n");
	assert_decodes(BYTES("\xFE\xFF\0x\xD8\x3D\xDE\x00"), "x\xF0\x9F\x98\x80");
	assert_decodes(BYTES("x\0y\0"), "xy");
	assert_decodes(BYTES("x\xC2\xA0y"), "x y");
	assert_int_equal(text_decode(BYTES("\x7F"
	                                   "ELF\2\1\1\0\0\0\0"),
	                             &text),
	                 -EILSEQ);
}

static void printable_copies_hold_no_controls_and_no_half_characters(void **state)
{
	char copy[16];

	text_copy_printable(copy, sizeof(copy), "a\x1B[m\n\xFF\xC2\x9B\xC3\xA9", 10);
	assert_string_equal(copy, "a?[m???\xC3\xA9");
	text_copy_printable(copy, 3, "a\xC3\xA9", 3);
	assert_string_equal(copy, "a");

	for (int i = 0; i < 5000; i++) {
		size_t size = random_below(24);
		uint8_t *noise = random_bytes(size);
		char again[sizeof(copy)];

		text_copy_printable(copy, 1 + random_below(sizeof(copy)), (char *)noise, size);
		text_copy_printable(again, sizeof(again), copy, strlen(copy));
		assert_string_equal(again, copy);
		for (const char *at = copy; *at; at++)
			assert_true((uint8_t)*at >= ' ' && *at != 0x7F);
		free(noise);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_frame_is_a_big_endian_length_and_a_message),
		cmocka_unit_test(noise_unpacks_within_its_limit_or_not_at_all),
		cmocka_unit_test(files_decode_as_people_save_them),
		cmocka_unit_test(printable_copies_hold_no_controls_and_no_half_characters),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
