/* A client's handshake, its context, and its waits for a change. */
#include "client.h"

#include <stdlib.h>
#include <unistd.h>

#include "cards.h"
#include "quota.h"
#include "table.h"
#include "view.h"

#define READER_EVENTS_MAX 0x7FFF

/*
 * A wait ends with exactly one message to the client, its "signal". The cause is a change, a
 * cancel, or the client's request to stop waiting.
 */
enum wait_state {
	NOT_WAITING,
	WAITING_FOR_TABLE, /* The signal must not overtake the table. */
	WAITING,
};

struct client {
	LIST_ENTRY(client) link;
	struct peer peer;
	uint32_t account; /* The quota's account: the peer's uid, or STRANGERS. */
	struct connection connection;
	uint32_t context; /* 0 if it has none. */
	struct view view;
	enum wait_state wait;
	uint32_t table_length; /* The length that was last announced to the client. */
	struct cards cards;
};

static LIST_HEAD(, client) clients;
static size_t first_name_size = MAX_READERNAME;

static void log_client(const struct peer *peer, const char *what, const char *why)
{
	log_line("%s %s (pid %u, uid %u): %s", what, peer->program, (unsigned)peer->pid,
	         (unsigned)peer->uid, why);
}

/* ---- The table, and waiting for it to change ---- */

static void send_table(struct client *client, size_t length)
{
	const struct dialect *dialect = &client->connection.dialect;
	const struct readers *readers = &client->view.readers;
	size_t entry_size = table_entry_size(dialect);
	uint8_t *table = calloc(length, entry_size);

	if (!table) {
		connection_close(&client->connection, "memory ran out");
		return;
	}
	for (size_t i = 0; i < length && i < readers->count; i++)
		table_encode_entry(dialect, &readers->list[i],
		                   cards_protocol(&client->cards, &readers->list[i]),
		                   table + i * entry_size);
	connection_send(&client->connection, table, length * entry_size);
	free(table);
	if (client->wait == WAITING_FOR_TABLE)
		client->wait = WAITING;
}

/*
 * Sends a wait's signal, or the reply to COMMAND_READER_EVENTS. The two can cross, so both carry
 * the count of reader events, and it does no harm if a client takes one for the other.
 */
static void send_reader_events(struct client *client, LONG result)
{
	uint32_t words[] = { 1 + client->view.history.reader_changes % READER_EVENTS_MAX,
		             (uint32_t)result };

	connection_send(&client->connection, words, sizeof(words));
}

static void end_wait(struct client *client, LONG result)
{
	client->wait = NOT_WAITING;
	view_rest(&client->view);
	send_reader_events(client, result);
}

static void on_outdated(void *data)
{
	struct client *client = data;

	if (client->wait == WAITING)
		end_wait(client, SCARD_S_SUCCESS);
}

static void finish_establishing(struct client *client, LONG result)
{
	if (result == SCARD_W_SECURITY_VIOLATION)
		log_client(&client->peer, "refused",
		           "it may not use slotd; check the group of slotd's socket, and the "
		           "access rules and bridge-user in slotd.conf");
	if (result == SCARD_S_SUCCESS)
		client->context = next_number();
	client->connection.message.body.establish.context = result ? 0 : client->context;
	connection_reply(&client->connection, result, NULL, 0);
}

static void on_refreshed(void *data, LONG result)
{
	struct client *client = data;
	struct connection *connection = &client->connection;

	if (connection->message.command == COMMAND_ESTABLISH) {
		finish_establishing(client, result);
		return;
	}
	if (connection->message.command == COMMAND_TABLE_LENGTH) {
		client->table_length = table_long_length(&client->view.readers);
		connection_send(connection, &client->table_length, sizeof(client->table_length));
	} else if (connection->message.command == COMMAND_TABLE ||
	           connection->dialect.minor >= MINOR_TABLE_WITH_WAIT) {
		send_table(client, TABLE_LENGTH);
	} else if (client->view.differs) {
		/* The change came between the client's table and its wait. */
		on_outdated(client);
	}
	connection_proceed(connection);
}

/*
 * The replies to the table's commands have no result code, so a client that sends one without being
 * admitted can only be disconnected.
 */
static bool open_view(struct client *client)
{
	LONG result = view_open(&client->view, &client->peer);

	if (result == SCARD_S_SUCCESS)
		client->connection.admitted = true;
	else if (client->connection.message.command == COMMAND_ESTABLISH)
		finish_establishing(client, result);
	else
		connection_close(&client->connection,
		                 "it may not use slotd, or slotd is not there");
	return result == SCARD_S_SUCCESS;
}

static void refresh(struct client *client)
{
	if (open_view(client) && !view_refresh(&client->view))
		connection_close(&client->connection, "memory ran out");
}

static void start_waiting(struct client *client)
{
	uint32_t minor = client->connection.dialect.minor;

	if (!open_view(client))
		return;
	view_watch(&client->view);
	client->wait = minor < MINOR_TABLE_WITH_WAIT ? WAITING : WAITING_FOR_TABLE;
	if (minor < MINOR_LONG_TABLE)
		refresh(client);
	else
		connection_proceed(&client->connection);
}

static LONG cancel_wait(const struct client *canceller, uint32_t context)
{
	struct client *client;

	LIST_FOREACH (client, &clients, link) {
		if (context == 0 || client->context != context ||
		    (client->peer.uid != canceller->peer.uid && canceller->peer.uid != 0))
			continue;
		if (client->wait == WAITING)
			end_wait(client, SCARD_E_CANCELLED);
		return SCARD_S_SUCCESS;
	}
	return SCARD_E_INVALID_HANDLE;
}

/* ---- Requests ---- */

/*
 * The bridge agrees to whichever supported version a client offers. Any other client is offered the
 * newest version, and a newer library then asks again with that one.
 */
static LONG agree_on_version(struct client *client, union body *body)
{
	uint32_t minor = body->version.minor;

	if (body->version.major != PROTOCOL_MAJOR || minor < MINOR_FIRST || minor > MINOR_LAST) {
		log_line("%s (pid %u) offers protocol %u.%u, and is offered %d.%d",
		         client->peer.program, (unsigned)client->peer.pid,
		         (unsigned)body->version.major, (unsigned)minor, PROTOCOL_MAJOR,
		         MINOR_LAST);
		body->version.major = PROTOCOL_MAJOR;
		body->version.minor = MINOR_LAST;
		return SCARD_E_SERVICE_STOPPED;
	}
	client->connection.dialect =
		(struct dialect){ minor, minor == MINOR_FIRST ? first_name_size : MAX_READERNAME };
	return SCARD_S_SUCCESS;
}

static void on_released(void *data)
{
	struct client *client = data;

	client->context = 0;
	connection_reply(&client->connection, SCARD_S_SUCCESS, NULL, 0);
}

static void serve_in_context(struct client *client, const struct message *message)
{
	if (!client->context || message->body.context != client->context)
		connection_reply(&client->connection, SCARD_E_INVALID_HANDLE, NULL, 0);
	else if (message->command == COMMAND_RELEASE)
		cards_release(&client->cards, on_released, client);
	else
		cards_serve(&client->cards);
}

static void on_request(void *data)
{
	struct client *client = data;
	struct connection *connection = &client->connection;
	union body *body = &connection->message.body;

	switch (connection->message.command) {
	case COMMAND_VERSION:
		connection_reply(connection, agree_on_version(client, body), NULL, 0);
		break;
	case COMMAND_ESTABLISH:
		if (body->establish.scope > SCARD_SCOPE_GLOBAL)
			finish_establishing(client, SCARD_E_INVALID_VALUE);
		else
			refresh(client);
		break;
	case COMMAND_RELEASE:
	case COMMAND_CONNECT:
		serve_in_context(client, &connection->message);
		break;
	case COMMAND_CANCEL:
		connection_reply(connection, cancel_wait(client, body->context), NULL, 0);
		break;
	case COMMAND_TABLE:
	case COMMAND_TABLE_LENGTH:
		refresh(client);
		break;
	case COMMAND_LONG_TABLE:
		send_table(client, client->table_length);
		if (client->view.outdated)
			on_outdated(client);
		connection_proceed(connection);
		break;
	case COMMAND_WAIT:
		start_waiting(client);
		break;
	case COMMAND_STOP_WAITING:
		if (client->wait != NOT_WAITING)
			end_wait(client, SCARD_S_SUCCESS);
		connection_proceed(connection);
		break;
	case COMMAND_READER_EVENTS:
		send_reader_events(client, SCARD_S_SUCCESS);
		connection_proceed(connection);
		break;
	default:
		cards_serve(&client->cards);
		break;
	}
}

/* ---- Coming and going ---- */

static void client_free(void *data)
{
	struct client *client = data;

	LIST_REMOVE(client, link);
	cards_done(&client->cards);
	view_done(&client->view);
	connection_done(&client->connection);
	quota_give_back(client->account);
	peer_done(&client->peer);
	free(client);
}

static void on_closed(void *data, const char *fault)
{
	struct client *client = data;

	if (fault)
		log_client(&client->peer, "dropped", fault);
	client->context = 0;
	view_done(&client->view);
	cards_release(&client->cards, client_free, client);
}

static bool take_place(struct client *client)
{
	bool admitted = upstream_admit(&client->peer) != SCARD_W_SECURITY_VIOLATION;

	client->account = admitted ? client->peer.uid : STRANGERS;
	if (quota_take(client->account))
		return true;
	log_client(&client->peer, "refused", "its user has too many connections and card handles");
	return false;
}

void client_accept(int fd)
{
	static const struct connection_listener connection_listener = { on_request, on_closed };
	static const struct view_listener view_listener = { on_refreshed, on_outdated };
	struct client *client = calloc(1, sizeof(*client));

	if (!client || !peer_identify(&client->peer, fd) || !take_place(client)) {
		if (client)
			peer_done(&client->peer);
		free(client);
		close(fd);
		return;
	}
	client->table_length = TABLE_LENGTH;
	LIST_INSERT_HEAD(&clients, client, link);
	view_init(&client->view, &view_listener, client);
	cards_init(&client->cards, &client->connection, &client->peer);
	connection_init(&client->connection, fd, &connection_listener, client);
}

void clients_assume_short_names(void)
{
	first_name_size = SHORT_NAME_SIZE;
}

bool clients_are_busy(void)
{
	const struct client *client;

	LIST_FOREACH (client, &clients, link)
		if (cards_are_busy(&client->cards))
			return true;
	return false;
}

void clients_drop_all(void)
{
	struct client *client, *next;

	for (client = LIST_FIRST(&clients); client; client = next) {
		next = LIST_NEXT(client, link);
		client_free(client);
	}
}
