/* Writes log messages as printable text, and at a bounded rate. */
#include "base/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log-sink.h"
#include "base/loop.h"
#include "text.h"

#define JOURNAL_PATH "/run/systemd/journal/socket"
#define MESSAGE_SIZE 512
/* A client that provokes messages must not fill a terminal's flash. */
#define BURST_MAX 1000
#define BURST_INTERVAL_MS 10000

static int threshold = LOG_INFO;
static struct log_sink sink = { .fd = STDERR_FILENO };
static uint64_t dropped;
static uint64_t unreported; /* messages that found no room, which the log has yet to mention */
static bool awaiting_room;

static bool standard_error_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char ours[48];
	struct stat status;

	if (!stream || fstat(STDERR_FILENO, &status) < 0)
		return false;
	snprintf(ours, sizeof(ours), "%llu:%llu", (unsigned long long)status.st_dev,
	         (unsigned long long)status.st_ino);
	return strcmp(stream, ours) == 0;
}

/* By itself, libevent would print to standard error, and wait for it. */
static void on_libevent_message(int severity, const char *message)
{
	log_plain(severity >= EVENT_LOG_WARN ? LOG_WARNING : LOG_DEBUG, "libevent: %s", message);
}

void log_init(void)
{
	event_set_log_callback(on_libevent_message);
	if (!standard_error_is_journal() || !log_sink_open_journal(&sink, JOURNAL_PATH))
		log_sink_open(&sink, STDERR_FILENO);
}

uint64_t log_dropped(void)
{
	return dropped;
}

void log_set_level(int level)
{
	threshold = level;
}

int log_level_from_name(const char *name)
{
	static const char *const names[] = {
		[LOG_ERR] = "error", [LOG_WARNING] = "warning", [LOG_NOTICE] = "notice",
		[LOG_INFO] = "info", [LOG_DEBUG] = "debug",
	};

	for (int level = LOG_ERR; level <= LOG_DEBUG; level++)
		if (strcasecmp(name, names[level]) == 0)
			return level;
	return -1;
}

struct entry {
	char text[LOG_SINK_MESSAGE_MAX];
	size_t size;
};

/* Adds one line. It is made printable, so no value can begin a field of its own in the journal. */
__attribute__((format(printf, 2, 3))) static void entry_add(struct entry *entry, const char *format,
                                                            ...)
{
	char raw[LOG_SINK_MESSAGE_MAX];
	char *line = entry->text + entry->size;
	size_t room = sizeof(entry->text) - entry->size;
	va_list list;

	if (room < 2)
		return;
	va_start(list, format);
	vsnprintf(raw, sizeof(raw), format, list);
	va_end(list);
	text_copy_printable(line, room < MESSAGE_SIZE ? room : MESSAGE_SIZE, raw, strlen(raw));
	entry->size += strlen(line);
	entry->text[entry->size++] = '\n';
}

static void entry_add_fields(struct entry *entry, int level, const struct log_fields *fields)
{
	entry_add(entry, "PRIORITY=%d", level);
	entry_add(entry, "SYSLOG_IDENTIFIER=slotd");
	if (fields->reader)
		entry_add(entry, "SLOTD_READER=%s", fields->reader);
	if (fields->slot)
		entry_add(entry, "SLOTD_SLOT=%s", fields->slot);
	if (fields->error)
		entry_add(entry, "SLOTD_ERROR=%s", fields->error);
	if (fields->program) {
		entry_add(entry, "SLOTD_CLIENT=%s", fields->program);
		entry_add(entry, "SLOTD_CLIENT_PID=%ld", (long)fields->pid);
		entry_add(entry, "SLOTD_CLIENT_UID=%lu", (unsigned long)fields->uid);
	}
}

static int write_entry(int level, const struct log_fields *fields, const char *message)
{
	const char *subject = fields->slot ? fields->slot : fields->reader;
	char client[96] = "";
	struct entry entry = { .size = 0 };

	if (fields->program)
		snprintf(client, sizeof(client), "%s (pid %ld, uid %lu): ", fields->program,
		         (long)fields->pid, (unsigned long)fields->uid);
	entry_add(&entry, "%s%s%s%s%s",
	          sink.kind == SINK_JOURNAL ? "MESSAGE=" : "slotd: ", subject ? subject : "",
	          subject ? ": " : "", client, message);
	if (sink.kind == SINK_JOURNAL)
		entry_add_fields(&entry, level, fields);
	return log_sink_write(&sink, entry.text, entry.size);
}

/* Says that messages were dropped. That line must come ahead of any later message. */
static int report_gap(void)
{
	char message[96];
	int r;

	if (unreported == 0)
		return log_sink_flush(&sink);
	snprintf(message, sizeof(message),
	         "%" PRIu64 " messages were dropped, because the log was not being read",
	         unreported);
	r = write_entry(LOG_WARNING, &(struct log_fields){ 0 }, message);
	if (r == 0)
		unreported = 0;
	return r;
}

static void await_room(int last_result);

static void on_room(evutil_socket_t fd, short what, void *data)
{
	int r = report_gap();

	awaiting_room = false;
	await_room(r);
}

/*
 * Waits only if the sink is full. After any other failure the descriptor is always ready, and the
 * loop would spin.
 */
static void await_room(int last_result)
{
	bool full = last_result == -EAGAIN || (last_result == 0 && sink.rest_size > 0);

	if (full && !awaiting_room && loop_base())
		awaiting_room =
			event_base_once(loop_base(), sink.fd, EV_WRITE, on_room, NULL, NULL) == 0;
}

static void write_line(int level, const struct log_fields *fields, const char *message)
{
	int r = report_gap();

	if (r == 0)
		r = write_entry(level, fields, message);
	if (r < 0) {
		dropped++;
		unreported++;
	}
	await_room(r);
}

/* Each level has its own allowance, so chatter cannot hide a warning. */
static bool within_rate(int level)
{
	static struct {
		uint64_t start;
		unsigned count;
	} bursts[LOG_DEBUG + 1];
	uint64_t now = now_ms();

	if (now - bursts[level].start >= BURST_INTERVAL_MS) {
		bursts[level].start = now;
		bursts[level].count = 0;
	}
	if (++bursts[level].count == BURST_MAX + 1)
		write_line(level, &(struct log_fields){ 0 },
		           "too many messages; leaving some out for up to ten seconds");
	dropped += bursts[level].count > BURST_MAX;
	return bursts[level].count <= BURST_MAX;
}

void log_with(int level, const struct log_fields *fields, const char *format, ...)
{
	char message[MESSAGE_SIZE];
	va_list list;

	if (level > threshold || !within_rate(level))
		return;
	va_start(list, format);
	vsnprintf(message, sizeof(message), format, list);
	va_end(list);
	write_line(level, fields, message);
}
