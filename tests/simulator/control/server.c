/* The control socket: a command on a line, in shell quoting, is answered by a line of JSON. */
#include "control/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <string.h>
#include <unistd.h>

#include "base/loop.h"
#include "control/request.h"

#define LINE_LENGTH_MAX (1 << 20)

struct client {
	struct bufferevent *stream;
	struct event *deadline;
	char **waiting; /* the words of a request that is to be run again */
	bool owns, quits;
};

static struct evconnlistener *listener;
static char *socket_path;
static void (*request_quit)(void);
static GList *clients;

static void client_free(struct client *client)
{
	if (client->owns)
		request_quit();
	clients = g_list_remove(clients, client);
	bufferevent_free(client->stream);
	event_free(client->deadline);
	g_strfreev(client->waiting);
	g_free(client);
}

static void client_send(struct client *client, const json_t *reply)
{
	char *text = json_dumps(reply, JSON_COMPACT);

	evbuffer_add_printf(bufferevent_get_output(client->stream), "%s\n", text);
	free(text);
}

static void client_send_error(struct client *client, const char *error)
{
	g_autofree char *valid = g_utf8_make_valid(error, -1);
	json_t *reply = json_pack("{ss}", "error", valid);

	client_send(client, reply);
	json_decref(reply);
}

/* Runs the request in client->waiting, and leaves it there if it has to wait on. */
static void client_try(struct client *client, bool last_chance)
{
	struct request request = { .reply = json_object() };
	bool succeeded = request_run(&request, client->waiting);

	if (request.again && !last_chance) {
		if (!evtimer_pending(client->deadline, NULL))
			timer_start(client->deadline, request.timeout_ms * INT64_C(1000));
	} else {
		evtimer_del(client->deadline);
		g_clear_pointer(&client->waiting, g_strfreev);
		if (succeeded)
			client_send(client, request.reply);
		else
			client_send_error(client, request.error);
	}
	client->owns |= request.owns;
	client->quits |= request.quits;
	json_decref(request.reply);
	g_free(request.error);
}

static void client_serve(struct client *client)
{
	struct evbuffer *input = bufferevent_get_input(client->stream);
	size_t length;
	char *line;

	while (!client->waiting && (line = evbuffer_readln(input, &length, EVBUFFER_EOL_CRLF))) {
		if (g_utf8_validate(line, (gssize)length, NULL) &&
		    g_shell_parse_argv(line, NULL, &client->waiting, NULL))
			client_try(client, false);
		else
			client_send_error(client, "the line is empty, badly quoted or not UTF-8");
		free(line);
		rig_settle();
	}
}

static void on_readable(struct bufferevent *stream, void *client)
{
	client_serve(client);
	if (evbuffer_get_length(bufferevent_get_input(stream)) > LINE_LENGTH_MAX)
		client_free(client);
}

static void on_written(struct bufferevent *stream, void *context)
{
	const struct client *client = context;

	if (client->quits)
		request_quit();
}

static void on_closed(struct bufferevent *stream, short events, void *client)
{
	client_free(client);
}

static void on_deadline(int fd, short events, void *client)
{
	client_try(client, true);
	client_serve(client);
}

static void on_accepted(struct evconnlistener *source, int fd, struct sockaddr *address, int length,
                        void *context)
{
	struct client *client = g_new0(struct client, 1);

	client->stream = bufferevent_socket_new(loop, fd, BEV_OPT_CLOSE_ON_FREE);
	client->deadline = evtimer_new(loop, on_deadline, client);
	bufferevent_setcb(client->stream, on_readable, on_written, on_closed, client);
	bufferevent_enable(client->stream, EV_READ);
	clients = g_list_prepend(clients, client);
}

void control_settle(void)
{
	for (GList *link = clients; link; link = link->next) {
		struct client *client = link->data;

		if (!client->waiting)
			continue;
		client_try(client, false);
		client_serve(client);
	}
}

bool control_start(const char *path, void (*quit)(void), char **error)
{
	listener = loop_listen(path, 0600, on_accepted, error);
	if (!listener)
		return false;
	socket_path = g_strdup(path);
	request_quit = quit;
	return true;
}

void control_stop(void)
{
	g_autoptr(GList) all = g_list_copy(clients);

	for (GList *link = all; link; link = link->next)
		client_free(link->data);
	if (socket_path)
		unlink(socket_path);
	g_clear_pointer(&socket_path, g_free);
	g_clear_pointer(&listener, evconnlistener_free);
}
