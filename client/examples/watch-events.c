/* Prints events from a poll() loop, across daemon restarts. Build: cc watch-events.c -lslotd */
#include <poll.h>
#include <stdio.h>

#include <slotd.h>

static void print_event(const struct slotd_event *event, void *data)
{
	printf("%s %s\n", slotd_event_type_name(event->type),
	       event->slot ? event->slot->name : "-");
	fflush(stdout);
}

int main(void)
{
	struct slotd *slotd = slotd_new(NULL, NULL);
	struct pollfd watch = { .fd = slotd ? slotd_get_fd(slotd) : -1, .events = POLLIN };

	if (watch.fd < 0) {
		perror("libslotd");
		slotd_close(slotd);
		return 1;
	}
	slotd_set_event_callback(slotd, print_event, NULL);
	if (slotd_subscribe(slotd, NULL, 0, 0, 0) != SLOTD_OK) {
		fprintf(stderr, "%s\n", slotd_last_error(slotd)->message);
		slotd_close(slotd);
		return 1;
	}
	for (;;) {
		poll(&watch, 1, slotd_get_timeout(slotd));
		slotd_dispatch(slotd);
	}
}
