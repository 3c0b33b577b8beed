/* Makes or inherits the socket, and accepts from it. */
#include "server/listener.h"

#include <errno.h>
#include <grp.h>
#include <libgen.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "base/loop.h"

#define SOCKET_GROUP "slotd"
#define SOCKET_FLAGS (SOCK_NONBLOCK | SOCK_CLOEXEC)
#define SHORTAGE_PAUSE_MS 100
/* Most stops take less time than this, and a waiting client does not give up this soon. */
#define HOLD_BACK_MS 2000

static int listening = -1;
static const char *own_path;
static struct event readable;
static struct timer pause_timer;
static void (*accepted)(int fd);

/* Whether the path is a socket that a daemon left behind when it was killed. */
static bool is_stale(const struct sockaddr_un *address)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCKET_FLAGS, 0);
	struct stat status;
	bool stale;

	if (fd < 0)
		return false;
	stale = lstat(address->sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
	        connect(fd, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
	        errno == ECONNREFUSED;
	close(fd);
	return stale;
}

static int bind_for_group(const struct sockaddr_un *address)
{
	const struct group *group = getgrnam(SOCKET_GROUP);
	mode_t mask = umask(0117);
	int r = bind(listening, (const struct sockaddr *)address, sizeof(*address)) < 0 ? -errno
	                                                                                : 0;

	umask(mask);
	/* This fails for a user outside the group, whose socket then stays in their own group. */
	if (r == 0 && group)
		(void)!lchown(address->sun_path, -1, group->gr_gid);
	return r;
}

static int make_socket(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int r;

	if (!*path || strlen(path) >= sizeof(address.sun_path))
		return *path ? -ENAMETOOLONG : -ENOENT;
	memcpy(address.sun_path, path, strlen(path));
	listening = socket(AF_UNIX, SOCK_STREAM | SOCKET_FLAGS, 0);
	if (listening < 0)
		return -errno;

	r = bind_for_group(&address);
	if (r == -ENOENT)
		r = mkdir(dirname(strdupa(path)), 0755) < 0 ? -errno : bind_for_group(&address);
	else if (r == -EADDRINUSE && is_stale(&address))
		r = unlink(path) < 0 ? -errno : bind_for_group(&address);
	if (r < 0)
		return r;
	own_path = path;
	return listen(listening, SOMAXCONN) < 0 ? -errno : 0;
}

static bool inherit_socket(int count)
{
	if (count != 1 || sd_is_socket_unix(SD_LISTEN_FDS_START, SOCK_STREAM, 1, NULL, 0) <= 0) {
		log_plain(LOG_ERR, "systemd must pass one listening Unix stream socket; "
		                   "check ListenStream= in slotd.socket");
		return false;
	}
	listening = SD_LISTEN_FDS_START;
	return evutil_make_socket_nonblocking(listening) == 0;
}

bool listener_open(const char *path)
{
	int inherited = sd_listen_fds(1);
	int r;

	if (inherited > 0)
		return inherit_socket(inherited);
	r = make_socket(path);
	if (r == -EADDRINUSE)
		log_plain(LOG_ERR,
		          "%s is taken; stop the slotd that runs there, or choose another --socket",
		          path);
	else if (r < 0)
		log_plain(LOG_ERR, "cannot listen on %s: %s; choose another --socket", path,
		          strerror(-r));
	return r == 0;
}

static void pause_for(unsigned ms)
{
	event_del(&readable);
	timer_start(&pause_timer, ms);
}

static void on_readable(evutil_socket_t unused, short what, void *data)
{
	int fd = accept4(listening, NULL, NULL, SOCKET_FLAGS);

	if (fd >= 0) {
		accepted(fd);
	} else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
		/* The client stays in the queue, so trying again at once would spin. */
		log_plain(LOG_WARNING, "cannot accept a client: %s", strerror(errno));
		pause_for(SHORTAGE_PAUSE_MS);
	}
}

static void resume(void *unused)
{
	event_add(&readable, NULL);
}

void listener_start(void (*callback)(int fd))
{
	accepted = callback;
	event_assign(&readable, loop_base(), listening, EV_READ | EV_PERSIST, on_readable, NULL);
	timer_init(&pause_timer, resume, NULL);
	resume(NULL);
}

void listener_hold_back(void)
{
	if (!own_path)
		pause_for(HOLD_BACK_MS);
}

void listener_close(void)
{
	if (accepted) {
		event_del(&readable);
		timer_stop(&pause_timer);
	}
	if (own_path)
		unlink(own_path);
	if (listening >= 0)
		close(listening);
	accepted = NULL;
	own_path = NULL;
	listening = -1;
}
