/*
 * The user's own card as a program, which connects by the protocol of vsmartcard's vpcd.
 *
 * A message is a length of two bytes and that much data. A request of one byte controls the card,
 * and any other is a command. The emulator answers commands and requests for the ATR, in order.
 * Nothing here waits for it: a reset gives the ATR that it named last.
 */
#include "card/applications/vpcd.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "base/loop.h"
#include "card/atr.h"

#define DEFAULT_PORT 35963
#define DEFAULT_TIMEOUT_MS 5000
#define NO_PORT (-1)
#define LENGTH_SIZE 2
#define QUESTIONS_MAX 256

enum control {
	CONTROL_POWER_OFF = 0,
	CONTROL_POWER_ON = 1,
	CONTROL_RESET = 2,
	CONTROL_GET_ATR = 4,
};

/* A request that the emulator has yet to answer. */
struct question {
	bool is_command;
	int64_t deadline_us;
};

struct vpcd {
	struct application application;
	uint32_t serial;
	char *path; /* or else the port */
	int port;
	int64_t timeout_us;
	struct evconnlistener *listener;

	/* These belong to one connection. */
	struct bufferevent *stream;
	GQueue questions;
	GByteArray *atr;
	GByteArray *answer; /* to the last command that was answered */
	unsigned commands_owed;
	bool powered;
};

static GList *cards;

static void hang_up(struct vpcd *vpcd)
{
	g_clear_pointer(&vpcd->stream, bufferevent_free);
	g_queue_clear_full(&vpcd->questions, g_free);
	g_byte_array_set_size(vpcd->atr, 0);
	vpcd->commands_owed = 0;
	vpcd->powered = false;
	if (vpcd->listener)
		evconnlistener_enable(vpcd->listener);
}

static void send_message(struct vpcd *vpcd, const uint8_t *data, size_t length)
{
	g_autoptr(GByteArray) message = g_byte_array_new();

	/* In one piece, because vicc does not put a split message together. */
	bytes_add_be(message, length, LENGTH_SIZE);
	g_byte_array_append(message, data, length);
	bufferevent_write(vpcd->stream, message->data, message->len);
}

static void send_control(struct vpcd *vpcd, uint8_t control)
{
	send_message(vpcd, &control, 1);
}

static void expect_answer(struct vpcd *vpcd, bool is_command)
{
	struct question question = { is_command, g_get_monotonic_time() + vpcd->timeout_us };

	g_queue_push_tail(&vpcd->questions, g_memdup2(&question, sizeof(question)));
	vpcd->commands_owed += is_command;
}

static void ask_for_atr(struct vpcd *vpcd)
{
	send_control(vpcd, CONTROL_GET_ATR);
	expect_answer(vpcd, false);
}

static bool is_responsive(struct vpcd *vpcd)
{
	const struct question *oldest = g_queue_peek_head(&vpcd->questions);

	return vpcd->stream && vpcd->questions.length < QUESTIONS_MAX &&
	       (!oldest || g_get_monotonic_time() < oldest->deadline_us);
}

/* Returns what is wrong with the message, or NULL. */
static const char *take_message(struct vpcd *vpcd, const uint8_t *data, size_t length)
{
	g_autofree struct question *question = g_queue_pop_head(&vpcd->questions);
	GByteArray *kept;

	if (!question)
		return "a message that answers nothing";
	if (!question->is_command && (length == 0 || length > ATR_SIZE_MAX))
		return "an ATR that is empty or too long";
	kept = question->is_command ? vpcd->answer : vpcd->atr;
	g_byte_array_set_size(kept, 0);
	g_byte_array_append(kept, data, length);
	vpcd->commands_owed -= question->is_command;
	return NULL;
}

static void on_readable(struct bufferevent *stream, void *vpcd)
{
	struct evbuffer *input = bufferevent_get_input(stream);

	while (evbuffer_get_length(input) >= LENGTH_SIZE) {
		size_t length = bytes_get_be(evbuffer_pullup(input, LENGTH_SIZE), LENGTH_SIZE);
		const uint8_t *message = evbuffer_pullup(input, (ssize_t)(LENGTH_SIZE + length));
		const char *fault;

		if (!message)
			return;
		fault = take_message(vpcd, message + LENGTH_SIZE, length);
		if (fault) {
			g_printerr("slotsim: hanging up on an emulator that sent %s\n", fault);
			hang_up(vpcd);
			return;
		}
		evbuffer_drain(input, LENGTH_SIZE + length);
	}
}

static void on_closed(struct bufferevent *stream, short events, void *vpcd)
{
	hang_up(vpcd);
}

/* The next emulator waits in the listener's queue until this one has gone. */
static void on_accepted(struct evconnlistener *listener, int fd, struct sockaddr *address,
                        int length, void *context)
{
	struct vpcd *vpcd = context;

	evconnlistener_disable(listener);
	if (!vpcd->path)
		setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	vpcd->stream = bufferevent_socket_new(loop, fd, BEV_OPT_CLOSE_ON_FREE);
	bufferevent_setcb(vpcd->stream, on_readable, NULL, on_closed, vpcd);
	bufferevent_enable(vpcd->stream, EV_READ);
	ask_for_atr(vpcd);
}

static void start_listening(struct vpcd *vpcd, struct spec *spec)
{
	g_autofree char *error = NULL;

	for (const GList *link = cards; link; link = link->next) {
		const struct vpcd *other = link->data;

		if (g_strcmp0(other->path, vpcd->path) == 0 && other->port == vpcd->port) {
			spec_fail(spec, "card %u listens there; insert it again by that number",
			          other->serial);
			return;
		}
	}
	vpcd->listener = vpcd->path ? loop_listen(vpcd->path, 0600, NULL, &error)
	                            : loop_listen_on_loopback(&vpcd->port, NULL, &error);
	if (!vpcd->listener) {
		spec_fail(spec, "%s", error);
		return;
	}
	evconnlistener_set_cb(vpcd->listener, on_accepted, vpcd);
	cards = g_list_prepend(cards, vpcd);
}

static struct application *vpcd_create(struct spec *spec, uint32_t serial)
{
	struct vpcd *vpcd = g_new0(struct vpcd, 1);

	vpcd->serial = serial;
	vpcd->application.atr = vpcd->atr = g_byte_array_new();
	vpcd->answer = g_byte_array_new();
	vpcd->path = g_strdup(spec_text(spec, "path", NULL));
	vpcd->port = spec_number(spec, "port", vpcd->path ? NO_PORT : DEFAULT_PORT, UINT16_MAX);
	vpcd->timeout_us =
		spec_number(spec, "timeout", DEFAULT_TIMEOUT_MS, INT_MAX) * INT64_C(1000);
	if (vpcd->path && (!*vpcd->path || vpcd->port != NO_PORT))
		spec_fail(spec, "give either path=SOCKET or port=N");
	else
		start_listening(vpcd, spec);
	return &vpcd->application;
}

static void vpcd_destroy(struct application *application)
{
	struct vpcd *vpcd = (struct vpcd *)application;

	cards = g_list_remove(cards, vpcd);
	if (vpcd->listener && vpcd->path)
		unlink(vpcd->path);
	g_clear_pointer(&vpcd->listener, evconnlistener_free);
	hang_up(vpcd);
	g_byte_array_unref(vpcd->atr);
	g_byte_array_unref(vpcd->answer);
	g_free(vpcd->path);
	g_free(vpcd);
}

static bool vpcd_is_absent(const struct application *application)
{
	return application->atr->len == 0;
}

static bool vpcd_reset(struct application *application, enum reset_kind kind)
{
	struct vpcd *vpcd = (struct vpcd *)application;

	if (kind == RESET_POWER_OFF) {
		if (vpcd->powered)
			send_control(vpcd, CONTROL_POWER_OFF);
		vpcd->powered = false;
	} else if (vpcd_is_absent(application) || !is_responsive(vpcd)) {
		return false;
	} else {
		send_control(vpcd, kind == RESET_WARM ? CONTROL_RESET : CONTROL_POWER_ON);
		ask_for_atr(vpcd);
		vpcd->powered = true;
	}
	return true;
}

static void vpcd_execute(struct application *application, const struct apdu *apdu, GByteArray *out)
{
	struct vpcd *vpcd = (struct vpcd *)application;

	/* The protocol would take one byte for a control, and has no room for the longest APDUs. */
	if (apdu->length < 2 || apdu->length > UINT16_MAX) {
		bytes_add_be(out, SW_WRONG_LENGTH, 2);
	} else if (is_responsive(vpcd)) {
		send_message(vpcd, apdu->bytes, apdu->length);
		expect_answer(vpcd, true);
	}
	g_byte_array_set_size(vpcd->answer, 0);
}

/* Answers to commands that the card has given up on come first, and are overwritten. */
static enum progress vpcd_collect(struct application *application, GByteArray *out)
{
	struct vpcd *vpcd = (struct vpcd *)application;

	if (out->len > 0)
		return PROGRESS_DONE;
	if (vpcd->commands_owed > 0)
		return is_responsive(vpcd) ? PROGRESS_PENDING : PROGRESS_FAILED;
	g_byte_array_append(out, vpcd->answer->data, vpcd->answer->len);
	return out->len > 0 ? PROGRESS_DONE : PROGRESS_FAILED;
}

static void vpcd_describe(const struct application *application, json_t *object)
{
	const struct vpcd *vpcd = (const struct vpcd *)application;

	json_object_set_new(object, "connected", json_boolean(!vpcd_is_absent(application)));
	if (!vpcd->path)
		json_object_set_new(object, "port", json_integer(vpcd->port));
}

const struct application_type vpcd_type = {
	.verbatim = true,
	.create = vpcd_create,
	.destroy = vpcd_destroy,
	.reset = vpcd_reset,
	.execute = vpcd_execute,
	.collect = vpcd_collect,
	.is_absent = vpcd_is_absent,
	.describe = vpcd_describe,
};
