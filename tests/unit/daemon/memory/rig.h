/* Runs memory-card operations against a simulated chip, with no USB, loop or clock between. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/list.h"
#include "card/memory/memory.h"
#include "memory-card.h"

#define ACR38X 0x90CC
#define ACR40T 0xB501
#define ACR30U 0x0001

struct rig {
	const struct chip *chip;
	struct memory_card *simulated;
	struct reader_traits traits;
	struct card card;
	uint8_t native_type;

	/* Of the last operation. */
	struct memory_operation *op;
	const struct memory_result *result;
	struct failure failure;
	unsigned commands;
	unsigned commits;
	char log[4096]; /* its first commands in hex, each followed by a space */

	unsigned stop_after; /* Cancels once this many commands have gone out; 0: never. */
	/* Optional: may change each reply. */
	void (*tamper)(const struct reader_command *command, struct memory_reply *reply);
};

extern struct rig rig;

/* `options` are the simulator's, separated by spaces. */
void rig_insert(uint16_t product_id, const char *part, const char *options);
void rig_set(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* As at the end of a turn, or after a tear. */
void rig_power_cycle(void);
int rig_teardown(void **state);

/* Without a chip in the request, it names the part that was inserted. */
enum error rig_run(struct memory_request request);

/* With the simulator's default code, on the chips that want one for writing. */
struct memory_request rig_opened(void);

/* The bytes stay valid for the next 15 calls. */
struct memory_bytes hex(const char *text);
uint32_t rig_random(uint32_t limit);
void rig_seed(uint32_t seed);

#define RUN(...) rig_run((struct memory_request){ __VA_ARGS__ })
#define WITH_CODE(name, value) .codes = { { name, hex(value) } }, .code_count = 1
#define WRITE(address, bytes) .action = MEMORY_WRITE, .offset = (address), .data = hex(bytes)
#define READ(address, length) .action = MEMORY_READ, .offset = (address), .size = (length)
#define CONSENT .allow_irreversible = true
#define RIG_TEST(name) cmocka_unit_test_teardown(name, rig_teardown)

#define assert_gives(code, ...) rig_expect(code, RUN(__VA_ARGS__), __FILE__, __LINE__)
#define assert_works(...) assert_gives(ERROR_NONE, __VA_ARGS__)
#define assert_refused_unsent(code, ...)                                                           \
	do {                                                                                       \
		assert_gives(code, __VA_ARGS__);                                                   \
		assert_int_equal(rig.commands, 0);                                                 \
	} while (0)
#define assert_sent(commands) rig_expect_text(rig.log, commands " ", __FILE__, __LINE__)
#define assert_says(text) rig_expect_text(rig.failure.message, text, __FILE__, __LINE__)
void rig_expect(enum error wanted, enum error got, const char *file, int line);
void rig_expect_text(const char *text, const char *part, const char *file, int line);
void assert_card_holds(uint32_t address, const char *bytes);
void assert_data(const char *bytes);
void assert_stopped_at(uint32_t address, enum memory_cause cause, uint32_t done);
