/* Identifies peers, and repeats for them the kernel's check of a socket's permissions. */
#include "peer.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <linux/posix_acl.h>

#include "text.h"

#define ACL_ENTRIES_MAX 256

/* The attribute system.posix_acl_access, in little-endian order. */
struct acl {
	uint32_t version;
	struct acl_entry {
		uint16_t tag;
		uint16_t permissions;
		uint32_t id;
	} entries[ACL_ENTRIES_MAX];
};

/* A peer in another PID namespace, or one that has exited, has no name here. */
static void read_program(struct peer *peer)
{
	char path[32], name[sizeof(peer->program)];
	ssize_t size = -1;
	int fd;

	snprintf(path, sizeof(path), "/proc/%u/comm", (unsigned)peer->pid);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd >= 0) {
		size = read(fd, name, sizeof(name));
		close(fd);
	}
	if (size > 1)
		text_copy_printable(peer->program, sizeof(peer->program), name, size - 1);
	else
		snprintf(peer->program, sizeof(peer->program), "a PC/SC program");
}

bool peer_identify(struct peer *peer, int fd)
{
	struct ucred credentials;
	socklen_t size = sizeof(credentials);

	*peer = (struct peer){ 0 };
	if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
		return false;
	*peer = (struct peer){ credentials.pid, credentials.uid, credentials.gid };
	read_program(peer);

	/* The first call only tells the size. */
	size = 0;
	getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
	peer->groups = malloc(size + 1);
	if (!peer->groups || getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, peer->groups, &size) < 0)
		return false;
	peer->group_count = size / sizeof(*peer->groups);
	return true;
}

void peer_done(struct peer *peer)
{
	free(peer->groups);
	peer->groups = NULL;
}

static bool is_in_group(const struct peer *peer, uint32_t group)
{
	for (size_t i = 0; i < peer->group_count; i++)
		if (peer->groups[i] == group)
			return true;
	return peer->gid == group;
}

/* The check of acl(5) for everybody but the file's owner. The mode's group bits are the mask. */
static unsigned permissions_by_acl(const struct peer *peer, const struct stat *status,
                                   const struct acl *acl, size_t count)
{
	unsigned mask = status->st_mode >> 3, of_groups = 0;
	bool in_a_group = false;

	for (const struct acl_entry *entry = acl->entries; entry < acl->entries + count; entry++) {
		unsigned tag = le16toh(entry->tag);
		uint32_t id = tag == ACL_GROUP_OBJ ? status->st_gid : le32toh(entry->id);

		if (tag == ACL_USER && id == peer->uid)
			return le16toh(entry->permissions) & mask;
		if ((tag == ACL_GROUP || tag == ACL_GROUP_OBJ) && is_in_group(peer, id)) {
			of_groups |= le16toh(entry->permissions);
			in_a_group = true;
		}
	}
	return in_a_group ? of_groups & mask : status->st_mode;
}

/* `wanted` is S_IWOTH or S_IXOTH. */
static int check_file(const struct peer *peer, const char *path, unsigned wanted)
{
	unsigned permissions;
	struct stat status;
	struct acl acl;
	ssize_t size;

	if (stat(path, &status) < 0)
		return -errno;
	size = getxattr(path, "system.posix_acl_access", &acl, sizeof(acl));
	if (size < 0 && errno != ENODATA && errno != ENOTSUP)
		return -EACCES;
	if (peer->uid == status.st_uid)
		permissions = status.st_mode >> 6;
	else if (size > 0)
		permissions = permissions_by_acl(peer, &status, &acl, size / sizeof(*acl.entries));
	else
		permissions = status.st_mode >> (is_in_group(peer, status.st_gid) ? 3 : 0);
	return permissions & wanted ? 0 : -EACCES;
}

int peer_may_connect(const struct peer *peer, const char *path)
{
	char real[PATH_MAX];
	int r;

	if (peer->uid == 0)
		return 0;
	if (!realpath(path, real))
		return -errno;
	r = check_file(peer, real, S_IWOTH);
	for (char *end; r == 0 && (end = strrchr(real, '/')) && end > real;) {
		*end = '\0';
		r = check_file(peer, real, S_IXOTH);
	}
	return r;
}
