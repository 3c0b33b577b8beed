/* Counts what each Unix user takes of the daemon, so that no user can crowd out another. */
#pragma once

#include <sys/types.h>

#include "base/list.h"
#include "base/loop.h"

#define CONNECTIONS_MAX 2048
#define USER_REQUESTS_MAX 2048
#define USER_MEMORY_MAX (16 * 1024 * 1024)

struct quota {
	struct list link;
	uid_t uid;
	unsigned connections;
	unsigned requests;
	size_t memory; /* of requests, attachments and socket buffers */
	unsigned work; /* reads, requests and delayed events since the user's last pause */
	struct list deferred;
	struct timer respite;
};

/* Work that waits for the loop's next round. */
struct deferral {
	struct list link; /* Removing the link cancels the deferral. */
	void (*resume)(struct deferral *deferral);
};

/* Gets as many descriptors as the limits need, or lowers the limits. */
void quota_init(void);

/* Counts a new connection. Returns NULL if the user may have no more, or memory is short. */
struct quota *quota_join(uid_t uid);
void quota_leave(struct quota *quota);

unsigned quota_connection_count(void);

void quota_count_work(struct quota *quota, unsigned amount);
/*
 * Returns false if the user may go on now. Otherwise the work must wait for resume(), which is
 * called in order of arrival.
 */
bool quota_defer(struct quota *quota, struct deferral *deferral);

static inline bool quota_is_overdrawn(const struct quota *quota)
{
	return quota->memory > USER_MEMORY_MAX;
}
