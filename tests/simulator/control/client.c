/* Sends one command to a running simulator. */
#include "control/client.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/spec.h"

#define START_PATIENCE_MS 5000
#define RETRY_MS 10

/* `slotsim ... &` is usually followed by `slotsim wait`, which may get there first. */
static int control_connect(const char *path, bool patient)
{
	int fd = unix_connect(path, SOCK_STREAM);

	for (int ms = 0; patient && ms < START_PATIENCE_MS; ms += RETRY_MS) {
		if (fd >= 0 || (errno != ENOENT && errno != ECONNREFUSED))
			break;
		g_usleep(RETRY_MS * G_TIME_SPAN_MILLISECOND);
		fd = unix_connect(path, SOCK_STREAM);
	}
	return fd;
}

static json_t *exchange(int fd, char **words)
{
	g_autoptr(GString) line = g_string_new(NULL);

	for (; *words; words++) {
		g_autofree char *quoted = g_shell_quote(*words);

		g_string_append_printf(line, "%s ", g_strdelimit(quoted, "\r\n", ' '));
	}
	g_string_append_c(line, '\n');
	if (send(fd, line->str, line->len, MSG_NOSIGNAL) != (ssize_t)line->len)
		return NULL;
	return json_loadfd(fd, JSON_DISABLE_EOF_CHECK, NULL);
}

json_t *control_call(const char *path, char **words, char **error)
{
	const char *refusal;
	json_t *reply;
	int fd;

	if (!path) {
		set_error(error, "which simulator? Give --control PATH, or set SLOTSIM_CONTROL");
		return NULL;
	}
	fd = control_connect(path, g_strcmp0(words[0], "wait") == 0);
	if (fd < 0) {
		set_error(error, "no simulator answers at %s: %s", path, g_strerror(errno));
		return NULL;
	}
	reply = exchange(fd, words);
	close(fd);

	refusal = reply ? json_string_value(json_object_get(reply, "error"))
	                : "the simulator stopped before it answered";
	if (!refusal)
		return reply;
	set_error(error, "%s", refusal);
	json_decref(reply);
	return NULL;
}
