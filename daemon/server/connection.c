/*
 * Reads requests and writes messages without ever waiting for a client. An idle connection has no
 * buffers. Output leaves after the callback that made it, so one wake-up gives one write.
 */
#include "server/connection.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "frame.h"
#include "server/convert.h"
#include "turn/session.h"

#define READ_SIZE (16 * 1024)
#define REQUEST_MEMORY_MAX (4 * FRAME_BODY_MAX)
#define OUTPUT_CONGESTED (16 * 1024)
#define OUTPUT_MAX (256 * 1024)
/* A request that starts this soon after its socket was seen open needs no second look. */
#define SEEN_OPEN_LASTS_US 1000

static struct list connections = LIST_INITIALIZER(connections);

struct list *connections_list(void)
{
	return &connections;
}

struct log_fields connection_log_fields(const struct connection *connection)
{
	return peer_log_fields(&connection->peer, NULL, ERROR_NONE);
}

static void charge_buffers(struct connection *connection)
{
	size_t size = connection->input.capacity + connection->output.capacity;

	connection->quota->memory += size - connection->buffers_charged;
	connection->buffers_charged = size;
}

void connection_hang_up(struct connection *connection)
{
	if (connection->state != CONNECTION_OPEN)
		return;
	connection->state = CONNECTION_CLOSING;
	timer_soon(&connection->deadline);
	/* Ending a handle may cause an event, so each counts as work of this user. */
	quota_count_work(connection->quota, list_length(&connection->handles));
}

bool connection_is_given_up(struct connection *connection)
{
	struct pollfd watch = { connection->fd, POLLRDHUP };
	uint64_t now = now_us();

	if (now - connection->seen_open_us < SEEN_OPEN_LASTS_US)
		return false;
	if (connection->state == CONNECTION_CLOSED || poll(&watch, 1, 0) > 0)
		return true;
	connection->seen_open_us = now;
	return false;
}

bool connection_act_for(struct connection *connection, const Slotd__Credentials *credentials)
{
	gid_t *groups = calloc(credentials->n_groups + 1, sizeof(*groups));
	struct quota *quota = groups ? quota_join(credentials->uid) : NULL;

	if (!quota) {
		free(groups);
		return false;
	}
	connection->quota->memory -= connection->buffers_charged;
	quota->memory += connection->buffers_charged;
	quota_leave(connection->quota);
	connection->quota = quota;
	connection->peer.pid = credentials->pid;
	connection->peer.uid = credentials->uid;
	connection->gid = credentials->gid;
	for (size_t i = 0; i < credentials->n_groups; i++)
		groups[i] = credentials->groups[i];
	free(connection->groups);
	connection->groups = groups;
	connection->group_count = credentials->n_groups;
	return true;
}

static void hang_up_on_deaf(struct connection *connection)
{
	struct log_fields fields = connection_log_fields(connection);

	log_with(LOG_WARNING, &fields, "hanging up: no room for replies that it does not read");
	connection_hang_up(connection);
}

static uint8_t *extend_output(struct connection *connection, size_t size)
{
	uint8_t *space = NULL;

	if (connection->state != CONNECTION_OPEN)
		return NULL;
	if (!connection->blocked || !quota_is_overdrawn(connection->quota))
		space = buffer_extend(&connection->output, size);
	if (!space) {
		hang_up_on_deaf(connection);
		return NULL;
	}
	charge_buffers(connection);
	if (!connection->blocked)
		event_active(&connection->writable, EV_WRITE, 0);
	return space;
}

bool connection_send(struct connection *connection, const Slotd__Message *message)
{
	size_t size = frame_size(&message->base);
	uint8_t *frame;

	if (size > FRAME_HEADER_SIZE + FRAME_BODY_MAX)
		return false;
	frame = extend_output(connection, size);
	if (frame)
		frame_pack(&message->base, frame);
	return true;
}

void connection_send_frame(struct connection *connection, const struct buffer *frame)
{
	uint8_t *space = extend_output(connection, frame->size);

	if (space)
		memcpy(space, frame->data, frame->size);
}

bool connection_is_congested(struct connection *connection)
{
	bool congested = connection->state != CONNECTION_OPEN || connection->blocked ||
	                 connection->output.size >= OUTPUT_CONGESTED;

	connection->was_congested |= congested;
	return congested;
}

static void write_output(struct connection *connection)
{
	struct buffer *output = &connection->output;
	ssize_t sent =
		output->size ? send(connection->fd, output->data, output->size, MSG_NOSIGNAL) : 0;

	if (sent < 0 && errno != EAGAIN && errno != EINTR)
		connection_hang_up(connection);
	else if (sent > 0)
		buffer_consume(output, sent);
}

/*
 * Writes straight to the socket, because the client may have no struct connection, and is about to
 * be hung up on.
 */
static void send_refusal(int fd, const struct failure *failure)
{
	Slotd__Message message = SLOTD__MESSAGE__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Error error;
	uint8_t frame[2 * FAILURE_MESSAGE_SIZE];

	reply.error = convert_failure(&error, failure);
	message.kind_case = SLOTD__MESSAGE__KIND_REPLY;
	message.reply = &reply;
	frame_pack(&message.base, frame);
	send(fd, frame, frame_size(&message.base), MSG_NOSIGNAL);
}

void connection_refuse(struct connection *connection, enum error code, const char *format, ...)
{
	struct log_fields fields = connection_log_fields(connection);
	struct failure failure = { 0 };
	va_list list;

	va_start(list, format);
	failure_set_list(&failure, code, format, list);
	va_end(list);
	fields.error = error_label(code);
	log_with(LOG_NOTICE, &fields, "hanging up: %s", failure.message);
	/* Requests that are under way may have reached a card. */
	failure.outcome = connection->request_count ? OUTCOME_UNKNOWN : OUTCOME_NOT_SENT;
	write_output(connection);
	if (connection->output.size == 0)
		send_refusal(connection->fd, &failure);
	connection_hang_up(connection);
}

/* Returns the size of the frame that it took, or 0. */
static size_t take_frame(struct connection *connection, const uint8_t *bytes, size_t size)
{
	uint32_t body_size = size < FRAME_HEADER_SIZE ? 0 : frame_body_size(bytes);
	Slotd__Request *message;

	if (body_size > FRAME_BODY_MAX) {
		connection_refuse(connection, ERROR_LIMIT,
		                  "a frame of %lu bytes is over the limit of %d; each frame starts "
		                  "with its length in 4 bytes, big-endian",
		                  (unsigned long)body_size, FRAME_BODY_MAX);
		return 0;
	}
	if (size < FRAME_HEADER_SIZE + body_size)
		return 0;
	quota_count_work(connection->quota, 1);
	message = frame_unpack(&slotd__request__descriptor, bytes + FRAME_HEADER_SIZE, body_size,
	                       REQUEST_MEMORY_MAX);
	if (message)
		connection->handler->received(connection, message);
	else
		connection_refuse(
			connection, ERROR_INVALID,
			"a frame does not hold a Request of slotd.proto, or one that takes "
			"over %d MiB unpacked",
			REQUEST_MEMORY_MAX >> 20);
	return FRAME_HEADER_SIZE + body_size;
}

static size_t take_frames(struct connection *connection, const uint8_t *bytes, size_t size)
{
	size_t taken = 0, step = 1;

	while (step > 0 && taken < size && connection->state == CONNECTION_OPEN) {
		if (connection->output.size >= OUTPUT_MAX) {
			connection->paused = true;
			event_del(&connection->readable);
			break;
		}
		step = take_frame(connection, bytes + taken, size - taken);
		taken += step;
	}
	return taken;
}

static void take_input(struct connection *connection, const uint8_t *bytes, size_t size)
{
	struct buffer *input = &connection->input;
	size_t taken = input->size ? 0 : take_frames(connection, bytes, size);
	bool had_rest = input->size > 0;

	if (taken < size && buffer_append(input, bytes + taken, size - taken) < 0)
		connection_refuse(connection, ERROR_LIMIT, "the daemon is out of memory");
	if (had_rest) {
		taken = take_frames(connection, input->data, input->size);
		buffer_consume(input, taken);
	}
	charge_buffers(connection);
	if (connection->state != CONNECTION_OPEN)
		return;

	if (input->size > 0 && quota_is_overdrawn(connection->quota))
		connection_refuse(
			connection, ERROR_LIMIT,
			"this user's requests and replies take over %d MiB; send less at once",
			USER_MEMORY_MAX >> 20);
	else if (connection->paused || (input->size == 0 && connection->greeted))
		timer_stop(&connection->deadline);
	else if (taken > 0 || !timer_running(&connection->deadline))
		timer_start(&connection->deadline, config_current()->frame_timeout_ms);
}

/*
 * Works like recv(), but also notes whether the client is still there, which saves each request a
 * poll(). The second read asks for no bytes, and so fails only if the socket is empty and open.
 */
static ssize_t read_socket(struct connection *connection, struct iovec space)
{
	struct mmsghdr reads[2] = { { .msg_hdr = { .msg_iov = &space, .msg_iovlen = 1 } } };
	uint64_t now = now_us();
	int count = recvmmsg(connection->fd, reads, ARRAY_SIZE(reads), 0, NULL);

	connection->seen_open_us = count == 1 ? now : 0;
	return count < 0 ? -1 : (ssize_t)reads[0].msg_len;
}

static void receive(struct connection *connection)
{
	uint8_t bytes[READ_SIZE];
	ssize_t size = read_socket(connection, (struct iovec){ bytes, sizeof(bytes) });

	/* A client that has left replies unread causes this error once, ahead of its last input. */
	if (size < 0 && errno == ECONNRESET)
		size = recv(connection->fd, bytes, sizeof(bytes), 0);
	quota_count_work(connection->quota, 1);
	if (size > 0) {
		take_input(connection, bytes, size);
		explicit_bzero(bytes, size);
	} else if (size == 0 || (errno != EAGAIN && errno != EINTR)) {
		connection_hang_up(connection);
	}
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct connection *connection = data;

	if (quota_defer(connection->quota, &connection->deferral))
		event_del(&connection->readable);
	else
		receive(connection);
}

static void resume(struct deferral *deferral)
{
	struct connection *connection = container_of(deferral, struct connection, deferral);

	event_add(&connection->readable, NULL);
	if (connection->paused) {
		connection->paused = false;
		take_input(connection, NULL, 0);
	} else {
		receive(connection);
	}
}

static void on_writable(evutil_socket_t fd, short what, void *data)
{
	struct connection *connection = data;

	write_output(connection);
	charge_buffers(connection);
	connection->blocked = connection->output.size > 0;
	if (connection->state != CONNECTION_OPEN)
		return;
	if (connection->blocked) {
		if (quota_is_overdrawn(connection->quota))
			hang_up_on_deaf(connection);
		else
			event_add(&connection->writable, NULL);
		return;
	}
	if (connection->was_congested) {
		connection->was_congested = false;
		connection->handler->drained(connection);
	}
	if (connection->paused && !quota_defer(connection->quota, &connection->deferral))
		resume(&connection->deferral);
}

static void close_socket(struct connection *connection)
{
	write_output(connection);
	connection->state = CONNECTION_CLOSED;
	event_del(&connection->readable);
	event_del(&connection->writable);
	list_remove(&connection->deferral.link);
	close(connection->fd);
	connection->fd = -1;
	buffer_done(&connection->input);
	buffer_done(&connection->output);
	charge_buffers(connection);
	connection->handler->closed(connection);
}

static void on_deadline(void *owner)
{
	struct connection *connection = owner;

	if (connection->state == CONNECTION_OPEN) {
		connection_refuse(connection, ERROR_TIMEOUT, "%s did not come within %g s",
		                  connection->input.size ? "the rest of a frame" : "Hello",
		                  config_current()->frame_timeout_ms / 1000.0);
		return;
	}
	if (connection->state == CONNECTION_CLOSING)
		close_socket(connection);
	if (connection->request_count > 0)
		return;
	timer_stop(&connection->deadline);
	list_remove(&connection->link);
	quota_leave(connection->quota);
	sessions_done(&connection->sessions);
	free(connection->groups);
	free(connection);
}

void connection_release(struct connection *connection)
{
	if (connection->state == CONNECTION_CLOSED && connection->request_count == 0)
		timer_soon(&connection->deadline);
}

static void turn_away(int fd, const struct ucred *credentials)
{
	struct failure failure = { 0 };

	failure_set(&failure, ERROR_LIMIT, "user %lu has too many connections to slotd; close some",
	            (unsigned long)credentials->uid);
	log_plain(LOG_NOTICE, "refusing pid %ld: %s", (long)credentials->pid, failure.message);
	send_refusal(fd, &failure);
	close(fd);
}

void connection_accept(int fd, const struct connection_handler *handler)
{
	static uint64_t last_id;
	struct connection *connection = malloc(sizeof(*connection));
	struct ucred credentials = { 0 };
	socklen_t size = sizeof(credentials);
	struct quota *quota = NULL;

	if (connection && getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &size) == 0)
		quota = quota_join(credentials.uid);
	if (!quota) {
		free(connection);
		turn_away(fd, &credentials);
		return;
	}
	*connection = (struct connection){
		.handler = handler,
		.peer = { .id = ++last_id,
		          .pid = credentials.pid,
		          .uid = credentials.uid,
		          .program = "a client" },
		.quota = quota,
		.gid = credentials.gid,
		.fd = fd,
		.deferral.resume = resume,
	};
	list_init(&connection->deferral.link);
	list_init(&connection->requests);
	list_init(&connection->handles);
	list_init(&connection->sessions);
	list_append(&connections, &connection->link);
	event_assign(&connection->readable, loop_base(), fd, EV_READ | EV_PERSIST, on_readable,
	             connection);
	event_assign(&connection->writable, loop_base(), fd, EV_WRITE, on_writable, connection);
	timer_init(&connection->deadline, on_deadline, connection);
	timer_start(&connection->deadline, config_current()->frame_timeout_ms);
	if (event_add(&connection->readable, NULL) < 0)
		connection_hang_up(connection);
}
