/* Readiness, the status line and the watchdog. */
#include "notify.h"

#include <inttypes.h>
#include <stdlib.h>

#include <systemd/sd-daemon.h>

#include "reader/readers.h"
#include "slot/slots.h"

/* The status line waits, so that writing it does not delay a card that has just arrived. */
#define STATUS_DELAY_MS 100

static struct timer watchdog;
static struct timer status;
static uint64_t watchdog_us;
static bool serving;

static void feed_watchdog(void *unused)
{
	sd_notify(0, "WATCHDOG=1");
	timer_start(&watchdog, watchdog_us / 2000 + 1);
}

static void send_with_status(const char *head)
{
	unsigned readers = 0, unusable = 0, cards = 0;

	list_for_each (struct reader, reader, readers_list(), link) {
		readers += reader->has_slots;
		unusable += reader->unusable != UNUSABLE_NONE;
	}
	list_for_each (struct slot, slot, slots_list(), link)
		cards += slot->view.state != CARD_ABSENT;
	timer_stop(&status);
	sd_notifyf(0, "%sSTATUS=%u reader%s, %u card%s%s", head, readers, readers == 1 ? "" : "s",
	           cards, cards == 1 ? "" : "s",
	           unusable ? "; 'slotctl status' lists a reader that is not in use" : "");
}

static void send_status(void *unused)
{
	send_with_status("");
}

void notify_init(void)
{
	timer_init(&watchdog, feed_watchdog, NULL);
	timer_init(&status, send_status, NULL);
	if (sd_watchdog_enabled(0, &watchdog_us) > 0)
		feed_watchdog(NULL);
}

void notify_done(void)
{
	timer_stop(&watchdog);
	timer_stop(&status);
}

void notify_ready(void)
{
	serving = getenv("NOTIFY_SOCKET") != NULL;
	send_with_status("READY=1\n");
}

void notify_reloading(void)
{
	sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, now_us());
}

void notify_stopping(void)
{
	serving = false;
	timer_stop(&status);
	sd_notify(0, "STOPPING=1\nSTATUS=Letting open transactions finish");
}

void notify_status_soon(void)
{
	if (serving && !timer_running(&status))
		timer_start(&status, STATUS_DELAY_MS);
}
