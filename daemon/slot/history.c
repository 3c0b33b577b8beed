/* A ring of events. */
#include "slot/history.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>

#include "base/log.h"
#include "slot/listener.h"

/* Numbers that start below 2^52 have room to count up and still be exact in JSON. */
#define ORIGIN_BITS 52

static struct slot_event ring[HISTORY_SIZE];
static uint64_t origin;
static uint64_t latest;

static struct slot_event *place_of(uint64_t seq)
{
	return &ring[(seq - origin) % HISTORY_SIZE];
}

static void forget(struct slot_event *event)
{
	identity_unref(event->slot.reader);
	free(event->detail);
}

/* A random start needs neither a clock nor a file, and a terminal may have neither. */
uint64_t random_origin(void)
{
	uint64_t number = 0;

	if (getrandom(&number, sizeof(number), GRND_INSECURE) < 0)
		(void)!getrandom(&number, sizeof(number), GRND_NONBLOCK);
	return ((number ^ wall_clock_us()) & ((UINT64_C(1) << ORIGIN_BITS) - 1)) | 1;
}

/* The systemd unit hides /proc/sys from the daemon, and passes the boot id in a variable. */
static uint64_t boot_number(void)
{
	const char *id = getenv("SLOTD_BOOT_ID");
	FILE *file = id ? NULL : fopen("/proc/sys/kernel/random/boot_id", "re");
	uint64_t number = 0;
	char line[40];

	if (file) {
		id = fgets(line, sizeof(line), file);
		fclose(file);
	}
	for (; id && *id; id++)
		if (*id != '-' && *id != '\n')
			number = number * 131 + *id;
	return number ? number : random_origin();
}

/*
 * A subscriber may return with an event number from another run of the daemon. That number must lie
 * outside the ring, so that it counts as a gap. The time of day may repeat, so the numbers start
 * from the boot id plus the uptime, and keep rising within one boot. They lie above the numbers of
 * version 0.1, which began at the time of day.
 */
void history_init(void)
{
	const uint64_t base = UINT64_C(1) << ORIGIN_BITS;
	struct timespec uptime;

	clock_gettime(CLOCK_BOOTTIME, &uptime);
	origin = base + boot_number() % (base / 2) + uptime.tv_sec * UINT64_C(1000000) +
	         uptime.tv_nsec / 1000;
	latest = origin;
}

void history_done(void)
{
	for (uint64_t seq = latest; history_find(seq); seq--)
		forget(place_of(seq));
	origin = latest;
}

#define EVENT_NAME(name) [EVENT_##name] = #name,

static void append(enum event_type type, const struct slot_view *slot, const char *detail,
                   bool in_doubt)
{
	static const char *const names[] = { EVENT_TYPES(EVENT_NAME) };
	struct slot_event *event = place_of(++latest);

	forget(event);
	*event = (struct slot_event){
		.seq = latest,
		.time_us = wall_clock_us(),
		.type = type,
		.in_doubt = in_doubt,
		.slot = *slot,
		.detail = detail ? strdup(detail) : NULL,
	};
	identity_ref(slot->reader);
	log_with(LOG_DEBUG, &(struct log_fields){ .slot = slot->name }, "event %s", names[type]);
	slot_listener->published(event);
}

void history_append(enum event_type type, const struct slot_view *slot, const char *detail)
{
	append(type, slot, detail, false);
}

void history_append_in_doubt(enum event_type type, const struct slot_view *slot, const char *detail)
{
	append(type, slot, detail, true);
}

void history_give_notice(enum event_type type, const struct slot_view *slot)
{
	slot_listener->published(&(struct slot_event){
		.seq = latest, .time_us = wall_clock_us(), .type = type, .slot = *slot });
}

uint64_t history_origin(void)
{
	return origin;
}

uint64_t history_latest(void)
{
	return latest;
}

const struct slot_event *history_find(uint64_t seq)
{
	return seq > origin && seq <= latest && latest - seq < HISTORY_SIZE ? place_of(seq) : NULL;
}
