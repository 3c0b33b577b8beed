/* One simulated memory card on the bench, driven and checked in hex. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "memory-card.h"

#define ALL_TYPES 0x33FF
#define OPTIONS(...) ((const char *const[]){ __VA_ARGS__, NULL })
#define BENCH_TEST(function) cmocka_unit_test_teardown(function, bench_clear)

extern struct memory_card *card;

/* Replaces the card on the bench, powers it and selects `type`. */
void insert(const char *part, uint8_t type, const char *const *options);
/* Power-cycles the card and selects `type`. */
void reinsert(uint8_t type);
int bench_clear(void **state);

/* These return a buffer that the next call reuses. A reply can also be "mute" or "torn". */
const char *apdu(const char *hex);
const char *acr30(uint8_t type, uint8_t ins, const char *hex);
const char *power_on(void);
const char *cells(size_t offset, size_t length);
long long described(const char *key);

#define expect(command, reply) assert_string_equal(apdu(command), reply)
#define expect_ok(command) expect(command, "90 00")
