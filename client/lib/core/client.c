/* A client's settings and its reference count. */
#include "core/client.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "frame.h"
#include "text.h"

#define RESPONSE_TIMEOUT_DEFAULT_MS 10000

uint64_t clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

struct slotd *client_new(const char *socket_path, const char *program,
                         const struct client_listener *listener)
{
	struct slotd *slotd = calloc(1, sizeof(*slotd));

	if (!slotd)
		return NULL;
	if (!socket_path)
		socket_path = secure_getenv("SLOTD_SOCKET");
	slotd->path = strdup(socket_path && *socket_path ? socket_path : DEFAULT_SOCKET_PATH);
	if (!slotd->path) {
		free(slotd);
		return NULL;
	}
	if (!program)
		program = program_invocation_short_name;
	text_copy_printable(slotd->program, sizeof(slotd->program), program, strlen(program));
	slotd->references = 1;
	slotd->listener = listener;
	slotd->response_timeout_ms = RESPONSE_TIMEOUT_DEFAULT_MS;
	slotd->probed_ms = NEVER;
	stream_init(&slotd->stream);
	TAILQ_INIT(&slotd->pending);
	TAILQ_INIT(&slotd->paused);
	TAILQ_INIT(&slotd->finished);
	return slotd;
}

struct slotd *client_ref(struct slotd *slotd)
{
	slotd->references++;
	return slotd;
}

void client_unref(struct slotd *slotd)
{
	if (--slotd->references > 0)
		return;
	slotd->listener->released(slotd);
	free(slotd->on_behalf_of);
	free(slotd->path);
	free(slotd);
}

void client_notify(struct slotd *slotd, const struct slotd_error *error)
{
	if (slotd->on_connection && !slotd->closed)
		slotd->on_connection(error, slotd->connection_data);
}

const struct slotd_error *slotd_last_error(const struct slotd *slotd)
{
	return error_get(&slotd->last_error);
}

const char *slotd_get_socket_path(const struct slotd *slotd)
{
	return slotd->path;
}

const char *slotd_get_daemon_version(const struct slotd *slotd)
{
	return slotd->daemon_version;
}

void slotd_set_response_timeout(struct slotd *slotd, unsigned timeout_ms)
{
	slotd->response_timeout_ms = timeout_ms ? timeout_ms : RESPONSE_TIMEOUT_DEFAULT_MS;
}

void slotd_set_connection_callback(struct slotd *slotd, slotd_connection_fn *callback, void *data)
{
	slotd->on_connection = callback;
	slotd->connection_data = data;
}
