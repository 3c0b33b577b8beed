/* GetMetrics, in Prometheus's text format. Label values are our own, so none needs escaping. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "reader/readers.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "slot/slots.h"
#include "slot/statistics.h"

struct page {
	FILE *file;
	struct connection *connection;
};

static void describe(const struct page *page, const char *name, const char *type, const char *help)
{
	fprintf(page->file, "# HELP slotd_%s %s\n# TYPE slotd_%s %s\n", name, help, name, type);
}

static void print_total(const struct page *page, const char *name, const char *type,
                        const char *help, uint64_t value)
{
	describe(page, name, type, help);
	fprintf(page->file, "slotd_%s %" PRIu64 "\n", name, value);
}

static void print_sample(const struct page *page, const char *name, const char *slot,
                         uint64_t value)
{
	fprintf(page->file, "slotd_%s{slot=\"%s\"} %" PRIu64 "\n", name, slot, value);
}

static bool shows(const struct page *page, const char *slot)
{
	return *slot && access_may_watch(page->connection, slot);
}

static void print_counter(const struct page *page, const char *name, const char *help,
                          size_t offset)
{
	describe(page, name, "counter", help);
	list_for_each (struct statistics, each, statistics_list(), link)
		if (shows(page, each->slot))
			print_sample(page, name, each->slot, *(uint64_t *)((char *)each + offset));
}

static void print_errors(const struct page *page)
{
	describe(page, "errors_total", "counter", "Requests that failed, by kind of error.");
	list_for_each (struct statistics, each, statistics_list(), link)
		for (enum error code = 1; code < ERROR_COUNT; code++)
			if (each->errors[code] && access_may_watch(page->connection, each->slot))
				fprintf(page->file,
				        "slotd_errors_total{slot=\"%s\",kind=\"%s\"} %" PRIu64 "\n",
				        each->slot, error_label(code), each->errors[code]);
}

static void print_buckets(const struct page *page, const char *name, const char *slot,
                          const struct histogram *histogram)
{
	uint64_t count = 0;

	for (size_t i = 0; i <= HISTOGRAM_BOUNDS; i++) {
		char bound[16] = "+Inf";

		if (i < HISTOGRAM_BOUNDS)
			snprintf(bound, sizeof(bound), "%g", histogram_bounds_us[i] / 1e6);
		count += histogram->counts[i];
		fprintf(page->file, "slotd_%s_bucket{slot=\"%s\",le=\"%s\"} %" PRIu64 "\n", name,
		        slot, bound, count);
	}
	fprintf(page->file, "slotd_%s_sum{slot=\"%s\"} %.6f\n", name, slot,
	        histogram->sum_us / 1e6);
	fprintf(page->file, "slotd_%s_count{slot=\"%s\"} %" PRIu64 "\n", name, slot, count);
}

static void print_histogram(const struct page *page, const char *name, const char *help,
                            size_t offset)
{
	describe(page, name, "histogram", help);
	list_for_each (struct statistics, each, statistics_list(), link)
		if (shows(page, each->slot))
			print_buckets(page, name, each->slot,
			              (struct histogram *)((char *)each + offset));
}

static void print_present_state(const struct page *page)
{
	unsigned usable = 0, unusable = 0;

	list_for_each (struct reader, reader, readers_list(), link) {
		usable += reader->has_slots;
		unusable += reader->unusable && reader->unusable != UNUSABLE_IGNORED;
	}
	describe(page, "build_info", "gauge", "The daemon's version.");
	fputs("slotd_build_info{version=\"" SLOTD_VERSION "\"} 1\n", page->file);
	print_total(page, "uptime_seconds", "gauge", "Time since the daemon started.",
	            loop_age_ms() / 1000);
	print_total(page, "connections", "gauge", "Connected clients.", quota_connection_count());
	print_total(page, "readers", "gauge", "Readers in use.", usable);
	print_total(page, "unusable_readers", "gauge",
	            "Readers that are plugged in and not ignored, but cannot be used.", unusable);
	describe(page, "card_present", "gauge", "Whether the slot holds a card.");
	list_for_each (struct slot, slot, slots_list(), link)
		if (shows(page, slot->view.name))
			print_sample(page, "card_present", slot->view.name,
			             slot->view.state != CARD_ABSENT);
}

static void print_page(const struct page *page)
{
	print_present_state(page);
	print_counter(page, "commands_total", "APDUs that were answered.",
	              offsetof(struct statistics, commands));
	print_counter(page, "insertions_total", "Cards that were inserted.",
	              offsetof(struct statistics, insertions));
	print_counter(page, "recoveries_total", "Restarts of the slot's reader after a fault.",
	              offsetof(struct statistics, recoveries));
	print_counter(page, "turns_lost_total",
	              "Transactions that idled, overstayed or were evicted.",
	              offsetof(struct statistics, turns_lost));
	print_errors(page);
	print_total(page, "events_lost_total", "counter", "Gaps that subscribers were told of.",
	            subscriptions_gap_count());
	print_total(page, "log_dropped_total", "counter", "Log messages that were left out.",
	            log_dropped());
	print_histogram(page, "wait_seconds", "Time from a request's arrival to its turn.",
	                offsetof(struct statistics, waiting));
	print_histogram(page, "command_seconds", "Time that a request spent with the reader.",
	                offsetof(struct statistics, running));
}

void call_get_metrics(struct request *request)
{
	struct page page = { .connection = request->connection };
	Slotd__Metrics metrics = SLOTD__METRICS__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	char *text = NULL;
	size_t size;

	if (!request_check_rights(request, NULL, RIGHT_WATCH))
		return;
	page.file = open_memstream(&text, &size);
	if (page.file)
		print_page(&page);
	if (page.file && fclose(page.file) == 0 && text) {
		metrics.text = text;
		reply.result_case = SLOTD__REPLY__RESULT_METRICS;
		reply.metrics = &metrics;
		request_reply(request, &reply);
	} else {
		request_fail_memory(request);
	}
	free(text);
}
