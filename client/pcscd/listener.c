/* Makes or inherits pcscd's socket, and accepts from it. */
#include "listener.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <systemd/sd-daemon.h>

#include "loop.h"

#define SHORTAGE_PAUSE_MS 100

static int listening = -1;
static struct event readable;
static struct event pause_timer;
static const char *own_path;
static void (*accept_client)(int fd);

/* Removes what a killed server has left behind: a socket on which nobody listens. */
static void remove_if_stale(const struct sockaddr_un *address)
{
	int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct stat status;

	if (probe < 0)
		return;
	if (lstat(address->sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
	    connect(probe, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
	    errno == ECONNREFUSED)
		unlink(address->sun_path);
	close(probe);
}

/* Anybody may connect, as to pcscd. Who is let in is decided for each client. */
static int bind_for_all(int fd, const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	mode_t mask;
	int r;

	if (!*path || strlen(path) >= sizeof(address.sun_path))
		return *path ? -ENAMETOOLONG : -ENOENT;
	memcpy(address.sun_path, path, strlen(path));
	remove_if_stale(&address);
	mask = umask(0022);
	mkdir(dirname(strdupa(path)), 0755);
	umask(0111);
	r = bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0 ? -errno : 0;
	umask(mask);
	if (r < 0)
		return r;
	own_path = path;
	return listen(fd, SOMAXCONN) < 0 ? -errno : 0;
}

static int make_socket(const char *path)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	int r = fd < 0 ? -errno : bind_for_all(fd, path);

	if (r == 0)
		return fd;
	if (r == -EADDRINUSE)
		log_line("%s is taken; stop the pcscd or slotd-pcscd that runs there, or choose "
		         "another --socket",
		         path);
	else
		log_line("cannot listen on %s: %s; choose another --socket", path, strerror(-r));
	if (fd >= 0)
		close(fd);
	return -1;
}

static int find_socket(const char *path)
{
	int inherited = sd_listen_fds(1);

	if (inherited <= 0)
		return make_socket(path);
	if (inherited == 1 && sd_is_socket_unix(SD_LISTEN_FDS_START, SOCK_STREAM, 1, NULL, 0) > 0)
		return SD_LISTEN_FDS_START;
	log_line("systemd must pass one listening Unix stream socket; check ListenStream= in "
	         "slotd-pcscd.socket");
	return -1;
}

/* One client is accepted in each round of the loop, so that a flood of them delays no other. */
static void on_readable(evutil_socket_t fd, short what, void *data)
{
	int client = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (client >= 0) {
		accept_client(client);
		return;
	}
	if (errno == EAGAIN || errno == EINTR || errno == ECONNABORTED)
		return;
	/* The client stays in the queue, so trying again at once would spin. */
	log_line("cannot accept a client: %s", strerror(errno));
	event_del(&readable);
	timer_start(&pause_timer, SHORTAGE_PAUSE_MS);
}

static void on_pause_over(evutil_socket_t fd, short what, void *data)
{
	event_add(&readable, NULL);
}

bool listener_open(const char *path, void (*accepted)(int fd))
{
	listening = find_socket(path);
	if (listening < 0)
		return false;
	accept_client = accepted;
	evtimer_assign(&pause_timer, loop, on_pause_over, NULL);
	event_assign(&readable, loop, listening, EV_READ | EV_PERSIST, on_readable, NULL);
	if (evutil_make_socket_nonblocking(listening) == 0 && event_add(&readable, NULL) == 0)
		return true;
	log_line("cannot accept clients: %s", strerror(errno));
	return false;
}

void listener_close(void)
{
	if (own_path)
		unlink(own_path);
	if (listening < 0)
		return;
	event_del(&pause_timer);
	event_del(&readable);
	close(listening);
}
