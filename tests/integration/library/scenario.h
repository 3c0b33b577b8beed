/*
 * Scenarios that use libslotd as a program would. test_library.py runs each against the daemon,
 * and does what it asks for on standard input, which is a socket.
 */
#pragma once

#include <slotd.h>

/* A string literal as two arguments: its bytes and their number. */
#define BYTES(literal) literal, sizeof(literal) - 1
#define INCREMENT BYTES("\x80\x10\x00\x00\x04")
#define VERIFY BYTES("\x00\x20\x00\x00\x04\x31\x32\x33\x34")
#define IS_VERIFIED BYTES("\x00\x20\x00\x00")

#define CHECK(condition) EXPECT((bool)(condition), true)
#define OK(call) EXPECT(call, SLOTD_OK)
#define EXPECT(found, wanted) expect(found, wanted, #found, __FILE__, __LINE__)
void expect(uint64_t found, uint64_t wanted, const char *text, const char *file, int line);

/*
 * "sim COMMAND" or "daemon kill|stop|start|freeze|thaw". "apdus" returns how many the cards have
 * run, and "connections" how many the daemon has, with the one that asks.
 */
unsigned ask(const char *request);

/* These fail the scenario unless the card answers. */
uint16_t status_word(struct slotd_slot *handle, const void *apdu, size_t size);
uint32_t counter_in(const struct slotd_response *response);

/* Waits for the request, frees it, and returns whether it failed in this way. */
bool fails(struct slotd_request *request, enum slotd_code code, enum slotd_outcome outcome);

/* One step of a program's own loop, on `slotd`. */
void poll_once(void);

/* Two connections, named "scenario" and "rival". Each has one handle without a slot name. */
extern struct slotd *slotd, *rival;
extern struct slotd_slot *slot, *rival_slot;

void blocking_calls(void);
void batches(void);
void bound_cards(void);
void transactions(void);
void attachments(void);
void reader_commands(void);
void memory_with_a_code(void);
void memory_with_value_and_fuses(void);
void event_loop(void);
void cancelling(void);
void forking(void);
void restart_in_a_command(void);
void restart_while_idle(void);
void restart_of_a_subscription(void);
void broken_subscription(void);
void restart_in_a_wait(void);
void customer_during_a_restart(void);
void stalled_daemon(void);
void inherited_transaction(void);
