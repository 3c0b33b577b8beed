/* Cheap running totals for a reader, including the time that real hardware would have taken. */
#include "reader/counters.h"

#include "usb/device.h"

#define FRAME_NS 1000000
#define PACKETS_PER_FRAME 19 /* full-speed bulk, USB 2.0 table 5-9 */

static const char *const names[COUNTER_COUNT] = {
	[COUNT_EXCHANGES] = "exchanges",   [COUNT_TRANSFERS] = "transfers",
	[COUNT_APDUS] = "apdus",           [COUNT_POWER_ONS] = "power_ons",
	[COUNT_ESCAPES] = "escapes",       [COUNT_ABORTS] = "aborts",
	[COUNT_USB_RESETS] = "usb_resets", [COUNT_FAULTS] = "faults",
	[COUNT_BEEPS] = "beeps",           [COUNT_WRITE_CYCLES] = "write_cycles",
	[COUNT_RESET_NS] = "reset_ns",     [COUNT_LINE_NS] = "line_ns",
	[COUNT_MEMORY_NS] = "memory_ns",   [COUNT_USB_NS] = "usb_ns",
	[COUNT_PAYLOAD_NS] = "payload_ns", [COUNT_BUSY_NS] = "busy_ns",
	[COUNT_IDLE_NS] = "idle_ns",       [COUNT_IDLE_GAPS] = "idle_gaps",
};

enum counter counter_by_name(const char *name)
{
	enum counter counter = 0;

	while (counter < COUNTER_COUNT && !g_str_equal(names[counter], name))
		counter++;
	return counter;
}

uint64_t counters_modelled_ns(const struct counters *counters)
{
	return counters->values[COUNT_RESET_NS] + counters->values[COUNT_LINE_NS] +
	       counters->values[COUNT_MEMORY_NS] + counters->values[COUNT_USB_NS];
}

/* A message waits half a frame on average, and then its packets follow each other. */
void counters_add_usb_message(struct counters *counters, size_t length)
{
	uint64_t packets = length / USB_BULK_PACKET + 1;

	counters->values[COUNT_USB_NS] += FRAME_NS / 2 + packets * FRAME_NS / PACKETS_PER_FRAME;
}

void counters_begin_idle(struct counters *counters)
{
	counters->idle_since_us = g_get_monotonic_time();
}

void counters_end_idle(struct counters *counters)
{
	int64_t idle_ns = (g_get_monotonic_time() - counters->idle_since_us) * 1000;

	if (counters->idle_since_us == 0)
		return;
	counters->idle_since_us = 0;
	counters->values[COUNT_IDLE_NS] += idle_ns;
	counters->values[COUNT_IDLE_GAPS] += idle_ns > FRAME_NS;
}

json_t *counters_describe(const struct counters *counters)
{
	json_t *object =
		json_pack("{sI}", "modelled_ns", (json_int_t)counters_modelled_ns(counters));

	for (size_t i = 0; i < COUNTER_COUNT; i++)
		json_object_set_new(object, names[i], json_integer(counters->values[i]));
	return object;
}
