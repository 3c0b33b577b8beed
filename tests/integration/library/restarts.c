/* Scenarios in which the connection is lost. */
#include <sys/socket.h>
#include <unistd.h>

#include "scenario.h"

#define EVENTS_MAX 32

static struct {
	enum slotd_event_type types[EVENTS_MAX];
	size_t count;
	size_t taken;
	uint64_t seq;
	unsigned losses;
	unsigned connections;
} seen;

static void note_event(const struct slotd_event *event, void *data)
{
	CHECK(seen.count < EVENTS_MAX && event->seq >= seen.seq);
	seen.types[seen.count++] = event->type;
	seen.seq = event->seq;
}

static void note_connection(const struct slotd_error *error, void *data)
{
	++*(error ? &seen.losses : &seen.connections);
}

static enum slotd_event_type next_event(void)
{
	while (seen.taken == seen.count)
		poll_once();
	return seen.types[seen.taken++];
}

static void subscribe_to_movements(void)
{
	const char *const slots[] = { "1-1/0", NULL };
	uint64_t types = SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_INSERTED) |
	                 SLOTD_EVENT_BIT(SLOTD_EVENT_CARD_REMOVED);

	slotd_set_event_callback(slotd, note_event, NULL);
	slotd_set_connection_callback(slotd, note_connection, NULL);
	OK(slotd_subscribe(slotd, slots, types, 0, 0));
	EXPECT(seen.count, 1);
	EXPECT(next_event(), SLOTD_EVENT_SLOT_STATE);
}

void restart_in_a_command(void)
{
	struct slotd_request *request;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_begin(slot, 0, NULL));
	ask("sim fault hold when=after");
	request = slotd_transmit_async(slot, INCREMENT, 0);
	ask("sim wait held");
	ask("daemon kill");
	ask("sim resume");
	ask("daemon start");
	CHECK(fails(request, SLOTD_ERROR_DISCONNECTED, SLOTD_OUTCOME_UNKNOWN));

	CHECK(fails(slotd_transmit_async(slot, INCREMENT, 0), SLOTD_ERROR_STALE,
	            SLOTD_OUTCOME_NOT_SENT));
	EXPECT(slotd_end(slot, SLOTD_LEAVE), SLOTD_ERROR_STALE);
	OK(slotd_wait_card(slot, 0, NULL));
	EXPECT(status_word(slot, INCREMENT), 0x9000);
	EXPECT(ask("apdus"), 2);
}

void restart_while_idle(void)
{
	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_begin(rival_slot, 0, NULL));
	ask("daemon kill");
	ask("daemon start");

	/*
	 * Both clients learn of the restart only by sending. A request that depends on the old
	 * daemon's state must not reach the new daemon.
	 */
	OK(slotd_ping(slotd));
	CHECK(slotd_transmit(rival_slot, INCREMENT, 0, NULL) != SLOTD_OK);
	EXPECT(slotd_last_error(rival)->outcome, SLOTD_OUTCOME_NOT_SENT);
	OK(slotd_wait_card(rival_slot, 0, NULL));
	CHECK(slotd_slot_get_card_id(rival_slot) != slotd_slot_get_card_id(slot));
	CHECK(slotd_transmit(slot, INCREMENT, 0, NULL) != SLOTD_OK);
	EXPECT(ask("apdus"), 0);

	ask("daemon stop");
	EXPECT(slotd_ping(slotd), SLOTD_ERROR_NO_DAEMON);
}

void restart_of_a_subscription(void)
{
	ask("sim plug acr40t t1");
	OK(slotd_wait_card(rival_slot, 0, NULL));
	subscribe_to_movements();
	ask("daemon kill");
	while (seen.losses == 0)
		poll_once();
	ask("daemon start");
	OK(slotd_wait_card(rival_slot, 0, NULL));

	EXPECT(next_event(), SLOTD_EVENT_EVENTS_LOST);
	EXPECT(next_event(), SLOTD_EVENT_SLOT_STATE);
	EXPECT(seen.connections, 2);
	/* The renewed subscription has kept its filter, or the reset would show. */
	OK(slotd_reset(rival_slot, SLOTD_RESET, SLOTD_PROTOCOL_UNSPECIFIED, NULL));
	ask("sim remove");
	EXPECT(next_event(), SLOTD_EVENT_CARD_REMOVED);

	slotd_unsubscribe(slotd);
	ask("sim insert t1");
	OK(slotd_wait_card(slot, 0, NULL));
	EXPECT(seen.count, seen.taken);
}

/* The daemon stays up and still has the events, so there is no gap. */
void broken_subscription(void)
{
	int socket_fd;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(rival_slot, 0, NULL));
	/* The library's socket will get the lowest free descriptor. */
	socket_fd = dup(STDIN_FILENO);
	close(socket_fd);
	subscribe_to_movements();
	EXPECT(shutdown(socket_fd, SHUT_RDWR), 0);
	ask("sim swap t0");
	OK(slotd_wait_card(rival_slot, SLOTD_WAIT_NEXT, NULL));

	EXPECT(next_event(), SLOTD_EVENT_CARD_REMOVED);
	EXPECT(next_event(), SLOTD_EVENT_CARD_INSERTED);
	CHECK(seen.losses == 1 && seen.connections == 2);
}
