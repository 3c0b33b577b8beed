/* Cheap running totals for a reader, including the time that real hardware would have taken. */
#pragma once

#include <jansson.h>
#include <stdint.h>

enum counter {
	COUNT_EXCHANGES,
	COUNT_TRANSFERS,
	COUNT_APDUS,
	COUNT_POWER_ONS,
	COUNT_ESCAPES,
	COUNT_ABORTS,
	COUNT_USB_RESETS,
	COUNT_FAULTS,
	COUNT_BEEPS,
	COUNT_WRITE_CYCLES,
	/* Modelled time. These four add up to the whole. */
	COUNT_RESET_NS,
	COUNT_LINE_NS,
	COUNT_MEMORY_NS,
	COUNT_USB_NS,
	/* The part of the line's time that the APDUs' own bytes need. */
	COUNT_PAYLOAD_NS,
	/* Real time from a command to its reply. */
	COUNT_BUSY_NS,
	/* Real time from a reply to the next command. */
	COUNT_IDLE_NS,
	COUNT_IDLE_GAPS,
	COUNTER_COUNT,
};

struct counters {
	uint64_t values[COUNTER_COUNT];
	int64_t idle_since_us; /* 0 until the first reply */
};

/* Returns COUNTER_COUNT for an unknown name. */
enum counter counter_by_name(const char *name);
uint64_t counters_modelled_ns(const struct counters *counters);
void counters_add_usb_message(struct counters *counters, size_t length);
void counters_begin_idle(struct counters *counters);
void counters_end_idle(struct counters *counters);
json_t *counters_describe(const struct counters *counters);
