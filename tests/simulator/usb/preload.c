/* The library preloaded into programs on the virtual bus: usbfs, with the simulator as kernel. */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#undef _TIME_BITS

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

#include "usb/preload-node.h"

#define EXPORT __attribute__((visibility("default")))
#define NODE_PREFIX "/dev/bus/usb/001/"
#define NODES_MAX 256

/* Declares `next`, the definition of this function that the library hides. */
#define DECLARE_NEXT(name)                                                                         \
	static __typeof__(name) *_Atomic next;                                                     \
	if (!next)                                                                                 \
	next = (__typeof__(name) *)dlsym(RTLD_NEXT, #name)

int __open_2(const char *file, int oflag);
int __open64_2(const char *file, int oflag);

/* Looked up without a lock, since close() runs in signal handlers and after fork(). */
static struct entry {
	atomic_int fd_plus_one;
	pid_t opener;
	struct node *_Atomic node;
} entries[NODES_MAX];
static atomic_int entries_used;

static struct entry *entry_find(int fd)
{
	for (int i = 0, used = entries_used; i < used && fd >= 0; i++)
		if (entries[i].fd_plus_one == fd + 1)
			return &entries[i];
	return NULL;
}

static int entry_add(struct node *node, int fd)
{
	for (int i = 0; i < NODES_MAX; i++) {
		struct node *none = NULL;
		int used = entries_used;

		if (!atomic_compare_exchange_strong(&entries[i].node, &none, node))
			continue;
		while (used <= i && !atomic_compare_exchange_weak(&entries_used, &used, i + 1))
			;
		entries[i].opener = getpid();
		entries[i].fd_plus_one = fd + 1;
		return fd;
	}
	node_free(node);
	close(fd);
	return -EMFILE;
}

static int to_errno(int result)
{
	if (result >= 0)
		return result;
	errno = -result;
	return -1;
}

static bool is_node(const char *path)
{
	return getenv("UMOCKDEV_DIR") && strncmp(path, NODE_PREFIX, strlen(NODE_PREFIX)) == 0;
}

static int open_node(const char *path)
{
	struct node *node;
	int fd = node_open((int)strtol(path + strlen(NODE_PREFIX), NULL, 10), &node);

	return to_errno(fd < 0 ? fd : entry_add(node, fd));
}

/* The parameters are named after glibc's declarations. */
#define DEFINE_OPEN(name)                                                                          \
	EXPORT int name(const char *file, int oflag, ...)                                          \
	{                                                                                          \
		mode_t mode = 0;                                                                   \
		va_list arguments;                                                                 \
		DECLARE_NEXT(name);                                                                \
                                                                                                   \
		va_start(arguments, oflag);                                                        \
		if ((oflag & O_CREAT) || (oflag & O_TMPFILE) == O_TMPFILE)                         \
			mode = va_arg(arguments, mode_t);                                          \
		va_end(arguments);                                                                 \
		return is_node(file) ? open_node(file) : next(file, oflag, mode);                  \
	}                                                                                          \
                                                                                                   \
	EXPORT int __##name##_2(const char *file, int oflag)                                       \
	{                                                                                          \
		return name(file, oflag);                                                          \
	}

DEFINE_OPEN(open)
DEFINE_OPEN(open64)

EXPORT int close(int fd)
{
	struct entry *entry = entry_find(fd);
	DECLARE_NEXT(close);

	/* A child of vfork() shares this memory with the process that still uses the node. */
	if (entry && entry->opener == getpid()) {
		entry->fd_plus_one = 0;
		node_free(atomic_exchange(&entry->node, NULL));
	}
	return next(fd);
}

#define DEFINE_IOCTL(name)                                                                         \
	EXPORT int name(int fd, unsigned long request, ...)                                        \
	{                                                                                          \
		struct entry *entry = entry_find(fd);                                              \
		va_list arguments;                                                                 \
		void *argument;                                                                    \
		DECLARE_NEXT(name);                                                                \
                                                                                                   \
		va_start(arguments, request);                                                      \
		argument = va_arg(arguments, void *);                                              \
		va_end(arguments);                                                                 \
		if (entry)                                                                         \
			return to_errno(node_ioctl(entry->node, request, argument));               \
		return next(fd, request, argument);                                                \
	}

DEFINE_IOCTL(ioctl)
#if __TIMESIZE == 32
int __ioctl_time64(int fd, unsigned long request, ...);
DEFINE_IOCTL(__ioctl_time64)
#endif

/* umockdev gives a program that asks for a uevent socket a Unix socket. */
static bool is_uevent_socket(int fd, const struct sockaddr *address)
{
	int domain = 0;

	if (address->sa_family == AF_NETLINK)
		getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){ sizeof(domain) });
	return domain == AF_UNIX;
}

/*
 * umockdev would name the socket after the descriptor alone, so programs that start together would
 * take each other's events. This name has the process id too. The simulator removes a name that
 * refuses it, as one does for a moment inside bind(), so the socket gets its real name afterwards.
 */
static int bind_uevent_socket(int fd, const char *folder)
{
	struct sockaddr_un draft = { .sun_family = AF_UNIX };
	char name[sizeof(draft.sun_path)];

	snprintf(draft.sun_path, sizeof(draft.sun_path), "%s/draft%d.%d", folder, fd, getpid());
	snprintf(name, sizeof(name), "%s/event%d.%d", folder, fd, getpid());
	unlink(draft.sun_path);
	if (syscall(SYS_bind, fd, &draft, sizeof(draft)) < 0)
		return -1;
	return rename(draft.sun_path, name);
}

EXPORT int bind(int fd, __CONST_SOCKADDR_ARG addr, socklen_t len)
{
	const char *folder = getenv("UMOCKDEV_DIR");
	DECLARE_NEXT(bind);

	if (folder && is_uevent_socket(fd, addr.__sockaddr__))
		return bind_uevent_socket(fd, folder);
	return next(fd, addr, len);
}
