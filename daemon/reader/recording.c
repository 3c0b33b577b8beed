/* Writes the format "slotd-recording: 1", which docs/simulator.md describes. */
#include "reader/recording.h"

#include <inttypes.h>

#include "reader/ccid/descriptor.h"
#include "reader/driver.h"

/* Each byte takes three characters, and both rings must fit one frame. */
#define RING_BYTES_MAX (36 * 1024)

static void print_descriptor(FILE *file, const struct usb_interface *interface)
{
	const uint8_t *descriptor = ccid_find_descriptor(interface);

	if (!descriptor)
		return;
	fputs("# descriptor: ", file);
	for (size_t i = 0; i < CCID_DESCRIPTOR_SIZE; i++)
		fprintf(file, "%02X", descriptor[i]);
	fputc('\n', file);
}

static void print_settings(FILE *file, const struct reader_settings *settings)
{
	static const char *const drivers[] = { [DRIVER_CCID] = "ccid", [DRIVER_ACR30U] = "acr30u" };
	static const char *const buttons[] = { [BUTTON_EVENTS] = "events",
		                               [BUTTON_REMOVAL] = "removal",
		                               [BUTTON_OFF] = "off",
		                               [BUTTON_KEEP] = "keep" };
	static const char *const voltages[] = { [SEQUENCE_RISING] = "rising",
		                                [SEQUENCE_5V] = "5v",
		                                [SEQUENCE_3V] = "3v",
		                                [SEQUENCE_1V8] = "1.8v",
		                                [SEQUENCE_FALLING] = "falling" };

	if (settings->driver)
		fprintf(file, "# setting: driver = %s\n", drivers[settings->driver]);
	if (*settings->model)
		fprintf(file, "# setting: model = %s\n", settings->model);
	if (settings->max_rate)
		fprintf(file, "# setting: max-rate = %" PRIu32 "\n", settings->max_rate);
	if (settings->voltage)
		fprintf(file, "# setting: voltage = %s\n", voltages[settings->voltage]);
	if (settings->button)
		fprintf(file, "# setting: button = %s\n", buttons[settings->button]);
	if (settings->poll_interval_ms)
		fprintf(file, "# setting: poll-interval = %" PRIu32 " ms\n",
		        settings->poll_interval_ms);
}

void recording_print_header(FILE *file, const struct reader *reader, const char *slot)
{
	const struct identity *identity = reader->identity;
	const struct reader_traits *traits = &reader->traits;
	const struct model *model = traits->model;

	fprintf(file, "# slotd-recording: 1\n# reader: %s\n", identity->name);
	fprintf(file, "# usb: %04x:%04x\n# release: %04x\n", identity->vendor_id,
	        identity->product_id, identity->version);
	fprintf(file, "# framing: %s\n", reader->driver->framing);
	if (model->key)
		fprintf(file, "# model: %s\n", model->key);
	else
		fprintf(file, "# model: %04x:%04x\n", model->vendor_id, model->product_id);
	print_descriptor(file, reader->interface);
	for (unsigned i = 0; i < traits->rate_count; i++)
		fprintf(file, "%s%" PRIu32 "%s", i == 0 ? "# rates: " : "", traits->rates[i],
		        i + 1 < traits->rate_count ? ":" : "\n");
	fprintf(file, "# interrupt: %s\n", traits->notifies ? "yes" : "no");
	fprintf(file, "# first-slot: %u\n", reader->first_slot);
	print_settings(file, &reader->settings);
	if (slot && config_slot(slot)->mode == SLOT_MODE_EMV)
		fputs("# setting: mode = emv\n", file);
}

static void print_entry(FILE *file, const struct trace_entry *entry)
{
	static const char marks[] = {
		[TRACE_COMMAND] = '>', [TRACE_REPLY] = '<', [TRACE_NOTICE] = '!'
	};
	size_t tail_at = entry->size - entry->checksum_size - entry->tail_size;

	if (entry->event) {
		fprintf(file, "# event: %s\n", entry->event);
		return;
	}
	fputc(marks[entry->channel], file);
	for (size_t i = 0; i < entry->size; i++) {
		if (i < entry->head_size)
			fprintf(file, " %02X", entry->head[i]);
		else if (i >= tail_at && i < tail_at + entry->tail_size)
			fprintf(file, " %02X", entry->tail[i - tail_at]);
		else
			fputs(" **", file);
	}
	fputc('\n', file);
}

/* Prints the ring's entries from number `wanted` on, and returns the number after the last. */
static uint64_t print_ring(FILE *file, const struct trace_ring *ring, uint64_t wanted)
{
	uint64_t first = ring->count;
	size_t bytes = 0;

	while (first > wanted && ring->count - first < TRACE_RING_SIZE &&
	       (bytes += ring->entries[(first - 1) % TRACE_RING_SIZE].size) <= RING_BYTES_MAX)
		first--;
	if (wanted > 0 && first > wanted)
		fprintf(file, "# event: %" PRIu64 " messages are missing\n", first - wanted);
	for (; first < ring->count; first++)
		print_entry(file, &ring->entries[first % TRACE_RING_SIZE]);
	return ring->count;
}

void recording_print_messages(FILE *file, const struct reader *reader)
{
	const struct trace_history *history = &reader->history;

	print_ring(file, &history->latest, print_ring(file, &history->around_fault, 0));
}
