/* How long the daemon waits for a card and for a reader, on a clock that the test moves. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "fake-loop.h"
#include "fake-usb.h"
#include "reader/readers.h"

#define SECOND 1000U
#define MINUTE (60 * SECOND)
#define TICK_MS 100
#define PATIENCE_MS (30 * SECOND)

#define PLAIN 0x12345678
#define SILENT_WORKER 0x08E634D2

/* What the reader does while a transfer or an escape keeps it busy. It never has an Abort. */
enum manner {
	ASKS_FOR_TIME,
	SAYS_BUSY,
	SILENT,
	DEAD, /* also to its first command */
};

static struct {
	struct usb_device *device;
	enum manner manner;
	uint64_t work_ms, done_at_ms;
	bool working;
	uint8_t header[10]; /* of the command that it is working on */
	unsigned resets_seen;

	struct reader *reader;
	struct runner runner;
	struct simple_command command;
	uint64_t started_ms, ended_ms;
} rig;

static void on_added(struct reader *reader)
{
	rig.reader = reader;
}

static void on_removed(struct reader *reader)
{
}

static void on_news(struct reader *reader, const char *why)
{
}

static void on_ended(struct runner *runner)
{
	rig.ended_ms = now_ms();
}

static void run_due(void)
{
	do
		loop_run_once();
	while (fake_loop_skip(0));
}

static void answer(const uint8_t *command, uint8_t status, uint8_t error)
{
	uint8_t type = command[0] == 0x6F ? 0x80 : command[0] == 0x6B ? 0x83 : 0x81;
	uint8_t size = type != 0x81 && status == 0 ? 2 : 0;
	const uint8_t reply[] = { type,       size,   0,     0, 0,    command[5],
		                  command[6], status, error, 0, 0x90, 0 };

	fake_usb_complete(USB_BULK_IN, 0, reply, 10 + size);
	run_due();
}

static void take_command(const uint8_t *command)
{
	bool silent = rig.manner == DEAD || (rig.working && rig.manner != SAYS_BUSY);

	if (silent)
		return;
	if (command[0] == 0x72) {
		answer(command, 0x40, 0x00);
	} else if (rig.working) {
		answer(command, 0x40, 0xE0);
	} else if (command[0] == 0x6F || command[0] == 0x6B) {
		memcpy(rig.header, command, sizeof(rig.header));
		rig.working = true;
		rig.done_at_ms = now_ms() + rig.work_ms;
	} else {
		answer(command, 0, 0);
	}
}

static void play_reader(void)
{
	uint8_t command[10];
	const uint8_t *message;
	size_t size;

	rig.working &= rig.resets_seen == fake_usb_resets;
	rig.resets_seen = fake_usb_resets;
	fake_usb_complete(USB_CONTROL, 0, NULL, 0);
	while ((message = fake_usb_peek(USB_BULK_OUT, &size))) {
		memcpy(command, message, sizeof(command));
		fake_usb_complete(USB_BULK_OUT, 0, NULL, 0);
		take_command(command);
	}
	if (rig.working && now_ms() >= rig.done_at_ms) {
		rig.working = false;
		answer(rig.header, 0, 0);
	} else if (rig.working && rig.manner == ASKS_FOR_TIME) {
		answer(rig.header, 0x80, 1);
	}
}

static void on_tick(void *ticked)
{
	*(bool *)ticked = true;
}

static void pass(uint64_t duration_ms)
{
	for (uint64_t end_ms = now_ms() + duration_ms; now_ms() < end_ms;) {
		struct timer tick;
		bool ticked = false;

		timer_init(&tick, on_tick, &ticked);
		timer_start(&tick, TICK_MS);
		run_due();
		play_reader();
		while (!ticked && fake_loop_skip(TICK_MS))
			run_due();
	}
}

static void plug(uint32_t id, unsigned slots, unsigned interfaces, enum manner manner)
{
	/* The short-APDU level, and messages of 271 bytes. */
	const uint8_t descriptor[54] = {
		54, 0x21, [4] = slots - 1, [42] = 0x02, [44] = 0x0F, 0x01
	};
	struct usb_interface *interface;

	memset(&rig, 0, sizeof(rig));
	fake_usb_opens = fake_usb_resets = 0;
	rig.manner = manner;
	rig.device = calloc(1, sizeof(*rig.device) + interfaces * sizeof(*interface));
	assert_non_null(rig.device);
	memcpy(rig.device->port, "1-1", sizeof("1-1"));
	rig.device->vendor_id = id >> 16;
	rig.device->product_id = id & 0xFFFF;
	rig.device->interface_count = interfaces;
	interface = rig.device->interfaces;
	interface->class = 0x0B;
	interface->bulk_out = (struct usb_endpoint){ 0x02, 64 };
	interface->bulk_in = (struct usb_endpoint){ 0x82, 64 };
	interface->extra_size = sizeof(descriptor);
	memcpy(interface->extra, descriptor, sizeof(descriptor));
	fake_usb_plug(rig.device);
	pass(SECOND);
}

static int unplug(void **state)
{
	fake_usb_unplug();
	run_due();
	simple_command_done(&rig.command);
	free(rig.device);
	assert_true(usb_links_are_closed());
	return 0;
}

static void prepare(enum reader_verb verb, uint64_t work_ms)
{
	rig.work_ms = work_ms;
	rig.started_ms = now_ms();
	simple_command_init(&rig.command, (struct reader_command){ verb, .commits = true });
	runner_init(&rig.runner, rig.reader, 0, URGENCY_NORMAL, on_ended);
}

static void assert_ends(enum error code, uint64_t after_ms)
{
	pass(after_ms + SECOND);
	assert_int_equal(rig.command.operation.failure.code, code);
	assert_in_range(rig.ended_ms - rig.started_ms, after_ms - TICK_MS, after_ms + SECOND);
}

static void test_a_card_that_asks_for_time_gets_it(void **state)
{
	plug(PLAIN, 1, 1, ASKS_FOR_TIME);
	prepare(READER_TRANSFER, 14 * MINUTE);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	assert_ends(ERROR_NONE, 14 * MINUTE);
}

static void test_but_not_for_ever(void **state)
{
	plug(PLAIN, 1, 1, ASKS_FOR_TIME);
	prepare(READER_TRANSFER, 60 * MINUTE);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	assert_ends(ERROR_TIMEOUT, 15 * MINUTE + PATIENCE_MS);
}

static void test_nor_beyond_a_timeout_that_binds(void **state)
{
	plug(PLAIN, 1, 1, ASKS_FOR_TIME);
	prepare(READER_TRANSFER, MINUTE);
	rig.runner.time_requests_renew = false;
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	assert_ends(ERROR_TIMEOUT, PATIENCE_MS);
}

static void test_a_reader_that_hides_the_requests_gets_time_unasked(void **state)
{
	plug(SILENT_WORKER, 1, 1, SILENT);
	prepare(READER_TRANSFER, 4 * MINUTE);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	assert_ends(ERROR_NONE, 4 * MINUTE);
}

static void test_an_escape_has_the_time_of_its_request(void **state)
{
	plug(PLAIN, 1, 1, SILENT);
	prepare(READER_ESCAPE, 12 * SECOND);
	runner_start(&rig.runner, &rig.command.operation, 18 * SECOND);
	assert_ends(ERROR_NONE, 12 * SECOND);
}

static void ignore_end(struct runner *runner)
{
}

static void test_waiting_for_another_slots_card_is_no_timeout(void **state)
{
	struct simple_command slow;
	struct runner ahead;

	plug(PLAIN, 5, 1, ASKS_FOR_TIME);
	prepare(READER_TRANSFER, 2 * PATIENCE_MS - SECOND);
	simple_command_init(&slow, (struct reader_command){ READER_TRANSFER });
	runner_init(&ahead, rig.reader, 1, URGENCY_NORMAL, ignore_end);
	runner_start(&ahead, &slow.operation, PATIENCE_MS);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	pass(2 * PATIENCE_MS - 2 * SECOND);
	rig.manner = SILENT;
	rig.work_ms = 20 * SECOND;
	pass(30 * SECOND);
	assert_int_equal(rig.command.operation.failure.code, ERROR_NONE);
	assert_true(rig.ended_ms > 0);
	simple_command_done(&slow);
}

static bool refuse(struct runner *runner)
{
	return false;
}

static void test_a_command_that_waited_goes_out_only_if_it_is_still_wanted(void **state)
{
	struct simple_command first;
	struct runner ahead;

	plug(PLAIN, 5, 1, SILENT);
	prepare(READER_TRANSFER, 2 * SECOND);
	simple_command_init(&first, (struct reader_command){ READER_TRANSFER });
	runner_init(&ahead, rig.reader, 1, URGENCY_NORMAL, ignore_end);
	ahead.is_wanted = rig.runner.is_wanted = refuse;
	runner_start(&ahead, &first.operation, PATIENCE_MS);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	assert_ends(ERROR_CANCELLED, 2 * SECOND);
	assert_int_equal(first.operation.failure.code, ERROR_NONE);
	assert_int_equal(rig.command.operation.failure.outcome, OUTCOME_NOT_SENT);
	assert_false(rig.working);
	simple_command_done(&first);
}

static void assert_reset_follows_a_cut_after(enum reader_verb verb, uint64_t delay_ms)
{
	prepare(verb, 60 * MINUTE);
	runner_start(&rig.runner, &rig.command.operation, PATIENCE_MS);
	pass(SECOND);
	runner_cut(&rig.runner, ERROR_TIMEOUT, "cut");
	pass(delay_ms - SECOND);
	assert_int_equal(fake_usb_resets, 0);
	pass(5 * SECOND);
	assert_int_equal(fake_usb_resets, 1);
}

static void test_a_silent_reader_with_one_slot_is_reset_soon(void **state)
{
	plug(PLAIN, 1, 1, SILENT);
	assert_reset_follows_a_cut_after(READER_TRANSFER, 5 * SECOND);
}

static void test_but_not_for_an_escape_which_leaves_its_card_alone(void **state)
{
	plug(PLAIN, 1, 1, SILENT);
	assert_reset_follows_a_cut_after(READER_ESCAPE, PATIENCE_MS);
}

static void test_one_with_other_slots_late(void **state)
{
	plug(PLAIN, 5, 1, SILENT);
	assert_reset_follows_a_cut_after(READER_TRANSFER, PATIENCE_MS);
}

static void test_one_that_says_it_is_busy_later(void **state)
{
	plug(PLAIN, 5, 1, SAYS_BUSY);
	assert_reset_follows_a_cut_after(READER_TRANSFER, MINUTE);
}

static void test_one_whose_card_asks_for_time_last(void **state)
{
	plug(PLAIN, 5, 1, ASKS_FOR_TIME);
	assert_reset_follows_a_cut_after(READER_TRANSFER, 16 * MINUTE);
}

static void test_a_dead_reader_in_a_keyboard_is_reset_twice_and_tried_ever_less(void **state)
{
	unsigned opens;

	plug(PLAIN, 1, 2, DEAD);
	pass(5 * MINUTE);
	opens = fake_usb_opens;
	pass(10 * MINUTE);
	assert_int_equal(fake_usb_resets, 2);
	assert_in_range(fake_usb_opens - opens, 8, 10);

	rig.manner = SILENT;
	pass(2 * MINUTE);
	assert_non_null(rig.reader);
}

int main(void)
{
	static const struct reader_listener listener = {
		.added = on_added,
		.removed = on_removed,
		.interrupted = on_news,
		.resumed = on_news,
	};
#define TEST(name) cmocka_unit_test_teardown(name, unplug)
	const struct CMUnitTest tests[] = {
		TEST(test_a_card_that_asks_for_time_gets_it),
		TEST(test_but_not_for_ever),
		TEST(test_nor_beyond_a_timeout_that_binds),
		TEST(test_a_reader_that_hides_the_requests_gets_time_unasked),
		TEST(test_an_escape_has_the_time_of_its_request),
		TEST(test_waiting_for_another_slots_card_is_no_timeout),
		TEST(test_a_command_that_waited_goes_out_only_if_it_is_still_wanted),
		TEST(test_a_silent_reader_with_one_slot_is_reset_soon),
		TEST(test_but_not_for_an_escape_which_leaves_its_card_alone),
		TEST(test_one_with_other_slots_late),
		TEST(test_one_that_says_it_is_busy_later),
		TEST(test_one_whose_card_asks_for_time_last),
		TEST(test_a_dead_reader_in_a_keyboard_is_reset_twice_and_tried_ever_less),
	};

	log_set_level(LOG_CRIT);
	if (loop_init() < 0 || readers_start(&listener) < 0)
		return EXIT_FAILURE;
	return cmocka_run_group_tests(tests, NULL, NULL);
}
