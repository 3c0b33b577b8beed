/* Writes log messages as printable text, and at a bounded rate. */
#include "base/log.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "base/list.h"
#include "base/loop.h"
#include "text.h"

#define MESSAGE_SIZE 512
/* A client that provokes messages must not fill a terminal's flash. */
#define BURST_MAX 1000
#define BURST_INTERVAL_MS 10000

static int threshold = LOG_INFO;
static bool use_journal;

void log_init(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char ours[48];
	struct stat status;

	if (!stream || fstat(STDERR_FILENO, &status) < 0)
		return;
	snprintf(ours, sizeof(ours), "%llu:%llu", (unsigned long long)status.st_dev,
	         (unsigned long long)status.st_ino);
	use_journal = strcmp(stream, ours) == 0;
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

struct journal_entry {
	struct iovec fields[9];
	char text[2 * MESSAGE_SIZE];
	size_t count;
	size_t used;
};

__attribute__((format(printf, 2, 3))) static void entry_add(struct journal_entry *entry,
                                                            const char *format, ...)
{
	char *field = entry->text + entry->used;
	size_t room = sizeof(entry->text) - entry->used;
	va_list list;
	int length;

	va_start(list, format);
	length = vsnprintf(field, room, format, list);
	va_end(list);
	if (length < 0 || (size_t)length >= room || entry->count == ARRAY_SIZE(entry->fields))
		return;
	entry->fields[entry->count++] = (struct iovec){ field, length };
	entry->used += length;
}

static void write_journal(int level, const struct log_fields *fields, const char *line)
{
	struct journal_entry entry = { 0 };

	entry_add(&entry, "MESSAGE=%s", line);
	entry_add(&entry, "PRIORITY=%d", level);
	if (fields->reader)
		entry_add(&entry, "SLOTD_READER=%s", fields->reader);
	if (fields->slot)
		entry_add(&entry, "SLOTD_SLOT=%s", fields->slot);
	if (fields->error)
		entry_add(&entry, "SLOTD_ERROR=%s", fields->error);
	if (fields->program) {
		entry_add(&entry, "SLOTD_CLIENT=%s", fields->program);
		entry_add(&entry, "SLOTD_CLIENT_PID=%ld", (long)fields->pid);
		entry_add(&entry, "SLOTD_CLIENT_UID=%lu", (unsigned long)fields->uid);
	}
	sd_journal_sendv(entry.fields, entry.count);
}

static void write_line(int level, const struct log_fields *fields, const char *message)
{
	const char *subject = fields->slot ? fields->slot : fields->reader;
	char client[96] = "";
	char raw[2 * MESSAGE_SIZE];
	char line[MESSAGE_SIZE];

	if (fields->program)
		snprintf(client, sizeof(client), "%s (pid %ld, uid %lu): ", fields->program,
		         (long)fields->pid, (unsigned long)fields->uid);
	snprintf(raw, sizeof(raw), "%s%s%s%s", subject ? subject : "", subject ? ": " : "", client,
	         message);
	text_copy_printable(line, sizeof(line), raw, strlen(raw));

	if (use_journal)
		write_journal(level, fields, line);
	else
		fprintf(stderr, "slotd: %s\n", line);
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
