/* The simulator's one event loop, and listening sockets on it. */
#include "base/loop.h"

#include <errno.h>
#include <netinet/in.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/spec.h"

struct event_base *loop;

void loop_init(bool precise_timers)
{
	struct event_config *config = event_config_new();

	if (precise_timers)
		event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
	loop = event_base_new_with_config(config);
	event_config_free(config);
}

void loop_done(void)
{
	g_clear_pointer(&loop, event_base_free);
}

void timer_start(struct event *timer, int64_t microseconds)
{
	struct timeval delay = { microseconds / G_USEC_PER_SEC, microseconds % G_USEC_PER_SEC };

	/* Otherwise the delay would count from the start of this turn of the loop. */
	event_base_update_cache_time(loop);
	evtimer_add(timer, &delay);
}

static bool address_init(struct sockaddr_un *address, const char *path)
{
	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	errno = ENAMETOOLONG;
	return g_strlcpy(address->sun_path, path, sizeof(address->sun_path)) <
	       sizeof(address->sun_path);
}

int unix_connect(const char *path, int type)
{
	struct sockaddr_un address;
	int fd, cause;

	if (!address_init(&address, path))
		return -1;
	fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
	if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
		return fd;
	cause = errno;
	close(fd);
	errno = cause;
	return -1;
}

static void remove_dead_socket(const char *path)
{
	struct stat status;
	int fd;

	if (lstat(path, &status) < 0 || !S_ISSOCK(status.st_mode))
		return;
	fd = unix_connect(path, SOCK_STREAM);
	if (fd >= 0)
		close(fd);
	else if (errno == ECONNREFUSED)
		unlink(path);
}

struct evconnlistener *loop_listen(const char *path, unsigned mode, evconnlistener_cb accepted,
                                   char **error)
{
	struct evconnlistener *listener = NULL;
	struct sockaddr_un address;
	mode_t mask = umask(~mode & 0777);

	remove_dead_socket(path);
	if (address_init(&address, path))
		listener = evconnlistener_new_bind(
			loop, accepted, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
			SOMAXCONN, (struct sockaddr *)&address, sizeof(address));
	if (!listener)
		set_error(error, "cannot listen on %s: %s", path, g_strerror(errno));
	umask(mask);
	return listener;
}

struct evconnlistener *loop_listen_on_loopback(int *port, evconnlistener_cb accepted, char **error)
{
	struct sockaddr_in address = { AF_INET, htons(*port), { htonl(INADDR_LOOPBACK) } };
	socklen_t size = sizeof(address);
	struct evconnlistener *listener = evconnlistener_new_bind(
		loop, accepted, NULL,
		LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, SOMAXCONN,
		(struct sockaddr *)&address, (int)size);

	if (!listener)
		set_error(error, "cannot listen on 127.0.0.1:%d: %s", *port, g_strerror(errno));
	else if (getsockname(evconnlistener_get_fd(listener), (struct sockaddr *)&address, &size) ==
	         0)
		*port = ntohs(address.sin_port);
	return listener;
}
