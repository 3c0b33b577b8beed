/*
 * Reads requests and sends replies. A client has one request open at a time, and the largest reply
 * fits the socket's buffer. So nothing is queued here: a client that lets either side fill up has
 * broken the protocol.
 */
#include "connection.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define SEND_BUFFER_SIZE (2 * MAX_BUFFER_SIZE_EXTENDED)

void connection_close(struct connection *connection, const char *fault)
{
	if (connection->state >= CONNECTION_CLOSING)
		return;
	connection->state = CONNECTION_CLOSING;
	connection->fault = fault;
	event_active(&connection->readable, EV_READ, 0);
}

static void close_socket(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED)
		return;
	connection->state = CONNECTION_CLOSED;
	event_del(&connection->readable);
	event_del(&connection->next_round);
	event_del(&connection->stall_timer);
	close(connection->fd);
	explicit_bzero(connection->input, sizeof(connection->input));
}

static void drop_payload(struct connection *connection)
{
	if (connection->payload)
		explicit_bzero(connection->payload, connection->payload_read);
	free(connection->payload);
	connection->payload = NULL;
	connection->payload_read = 0;
}

void connection_done(struct connection *connection)
{
	close_socket(connection);
	drop_payload(connection);
}

/* ---- Input ---- */

static void consume(struct connection *connection, size_t size)
{
	connection->input_size -= size;
	memmove(connection->input, connection->input + size, connection->input_size);
	explicit_bzero(connection->input + connection->input_size, size);
}

static size_t payload_missing(const struct connection *connection)
{
	return connection->message.payload_size - connection->payload_read;
}

static void start_payload(struct connection *connection)
{
	size_t size = connection->message.payload_size;

	consume(connection, MESSAGE_HEADER_SIZE + connection->message.body_size);
	connection->payload = malloc(size + 1);
	if (!connection->payload) {
		connection_close(connection, "memory ran out");
		return;
	}
	connection->payload_read = size < connection->input_size ? size : connection->input_size;
	memcpy(connection->payload, connection->input, connection->payload_read);
	consume(connection, connection->payload_read);
	connection->state = CONNECTION_READING_PAYLOAD;
}

static void decode(struct connection *connection)
{
	enum decoding decoding;

	if (connection->state != CONNECTION_READING)
		return;
	decoding = message_decode(&connection->message, &connection->dialect, connection->input,
	                          connection->input_size);
	if (decoding == DECODING_MALFORMED)
		connection_close(connection, "it sent a malformed request");
	else if (decoding == DECODING_DONE)
		start_payload(connection);
}

/* Returns whether there may be more to read. */
static bool receive(struct connection *connection)
{
	bool for_payload =
		connection->state == CONNECTION_READING_PAYLOAD && payload_missing(connection) > 0;
	size_t *used = for_payload ? &connection->payload_read : &connection->input_size;
	size_t room = for_payload ? payload_missing(connection) : sizeof(connection->input) - *used;
	uint8_t *buffer = for_payload ? connection->payload : connection->input;
	ssize_t size;

	if (room == 0) {
		connection_close(connection, "it sent requests without waiting for the replies");
		return false;
	}
	size = recv(connection->fd, buffer + *used, room, MSG_DONTWAIT);
	if (size > 0)
		*used += size;
	else if (size == 0 || (errno != EAGAIN && errno != EINTR))
		connection_close(connection, NULL);
	return size > 0;
}

static void watch_for_stall(struct connection *connection)
{
	bool amid_request = connection->state == CONNECTION_READING_PAYLOAD ||
	                    (connection->state == CONNECTION_READING && connection->input_size > 0);

	if (connection->admitted && !amid_request)
		event_del(&connection->stall_timer);
	else if (!evtimer_pending(&connection->stall_timer, NULL))
		timer_start(&connection->stall_timer, CONNECTION_STALL_MS);
}

/*
 * Reading goes on past the end of a request, to notice a hang-up behind it. So the request of a
 * client that has gone never starts.
 */
static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct connection *connection = data;

	do
		decode(connection);
	while (connection->state != CONNECTION_CLOSING && receive(connection));

	if (connection->state == CONNECTION_CLOSING) {
		close_socket(connection);
		connection->listener->closed(connection->data, connection->fault);
	} else if (connection->state == CONNECTION_READING_PAYLOAD &&
	           payload_missing(connection) == 0) {
		connection->state = CONNECTION_SERVING;
		watch_for_stall(connection);
		connection->listener->request(connection->data);
	} else {
		watch_for_stall(connection);
	}
}

static void on_stall(evutil_socket_t fd, short what, void *data)
{
	struct connection *connection = data;

	/* While a request is served, the delay is not the client's. */
	if (connection->state != CONNECTION_SERVING)
		connection_close(connection, "it stalled");
}

void connection_init(struct connection *connection, int fd,
                     const struct connection_listener *listener, void *data)
{
	*connection = (struct connection){ .fd = fd, .listener = listener, .data = data };
	setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){ SEND_BUFFER_SIZE }, sizeof(int));
	event_assign(&connection->readable, loop, fd, EV_READ | EV_PERSIST, on_readable,
	             connection);
	evtimer_assign(&connection->next_round, loop, on_readable, connection);
	evtimer_assign(&connection->stall_timer, loop, on_stall, connection);
	watch_for_stall(connection);
	if (event_add(&connection->readable, NULL) < 0)
		connection_close(connection, "memory ran out");
}

/* The next request waits for the loop's next round, so that no client can starve the others. */
void connection_proceed(struct connection *connection)
{
	if (connection->state != CONNECTION_SERVING)
		return;
	drop_payload(connection);
	connection->state = CONNECTION_READING;
	watch_for_stall(connection);
	if (connection->input_size > 0)
		timer_start(&connection->next_round, 0);
}

/* ---- Output ---- */

static void send_parts(struct connection *connection, struct iovec parts[2])
{
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = 2 };
	ssize_t sent;

	if (connection->state >= CONNECTION_CLOSING)
		return;
	sent = sendmsg(connection->fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL);
	if (sent < 0 && errno != EAGAIN)
		connection_close(connection, NULL);
	else if (sent != (ssize_t)(parts[0].iov_len + parts[1].iov_len))
		connection_close(connection, "it does not read its replies");
}

void connection_send(struct connection *connection, const void *bytes, size_t size)
{
	send_parts(connection, (struct iovec[2]){ { (void *)bytes, size } });
}

void connection_reply(struct connection *connection, LONG result, const void *answer, size_t size)
{
	uint8_t body[MESSAGE_BODY_MAX];

	message_encode_reply(&connection->message, result, body);
	send_parts(connection, (struct iovec[2]){ { body, connection->message.body_size },
	                                          { (void *)answer, size } });
	connection_proceed(connection);
}
