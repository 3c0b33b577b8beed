/* Ties the listener, the connections and the calls together. */
#include "server/server.h"

#include "config/ports.h"
#include "server/calls/calls.h"
#include "server/dispatch.h"
#include "server/listener.h"
#include "server/quota.h"
#include "turn/turns.h"

static void on_accepted(int fd)
{
	connection_accept(fd, &dispatch_handler);
}

void server_start(void)
{
	static const struct ports_listener names = { turns_hold_port, server_expect_reconfigure,
		                                     server_reconfigure };

	ports_listen(&names);
	quota_init();
	listener_start(on_accepted);
}

void server_expect_reconfigure(void)
{
	list_for_each (struct connection, connection, connections_list(), link)
		subscription_note_view(connection);
}

void server_reconfigure(void)
{
	list_for_each (struct connection, connection, connections_list(), link)
		subscription_recheck_view(connection);
	list_for_each (struct connection, connection, connections_list(), link) {
		requests_recheck_rights(connection);
		transactions_recheck_rights(connection);
		attachments_recheck_rights(connection);
	}
	subscriptions_watch_buttons();
	card_waits_reconsider();
}

void server_publish(const struct slot_event *event)
{
	if (event->type != EVENT_NONE)
		subscriptions_publish(event);
	card_waits_publish(event);
}

void server_drain(void)
{
	listener_hold_back();
	turns_drain();
}

void server_stop(void)
{
	ports_listen(NULL);
	listener_close();
	list_for_each (struct connection, connection, connections_list(), link)
		dispatch_stop(connection, ERROR_SHUTDOWN);
	turns_stop();
}

bool server_is_idle(void)
{
	list_for_each (struct connection, connection, connections_list(), link)
		if (connection->request_count > 0)
			return false;
	return true;
}

void server_hang_up(void)
{
	list_for_each (struct connection, connection, connections_list(), link)
		connection_hang_up(connection);
}

bool server_is_empty(void)
{
	return list_empty(connections_list());
}
