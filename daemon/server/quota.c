/* Shares the connections and the daemon's time among the users. */
#include "server/quota.h"

#include <stdlib.h>
#include <sys/resource.h>

#include "reader/readers.h"

/* Clients must never take the descriptors that a reader needs. */
#define DESCRIPTORS_RESERVED (2 * READERS_MAX + 32)
/* After this much work for one user, the loop turns to the readers and the other users. */
#define WORK_IN_A_ROW 128

static struct list quotas = LIST_INITIALIZER(quotas);
static unsigned connections_max = CONNECTIONS_MAX;
static unsigned connection_count;

void quota_init(void)
{
	const rlim_t wanted = CONNECTIONS_MAX + DESCRIPTORS_RESERVED;
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_cur >= wanted)
		return;
	limit.rlim_cur = limit.rlim_max < wanted ? limit.rlim_max : wanted;
	setrlimit(RLIMIT_NOFILE, &limit);
	getrlimit(RLIMIT_NOFILE, &limit);
	connections_max = limit.rlim_cur > 2 * DESCRIPTORS_RESERVED
	                          ? limit.rlim_cur - DESCRIPTORS_RESERVED
	                          : limit.rlim_cur / 2;
}

void quota_count_work(struct quota *quota, unsigned amount)
{
	if (quota->work < WORK_IN_A_ROW && quota->work + amount >= WORK_IN_A_ROW)
		timer_start(&quota->respite, 0);
	quota->work += amount;
}

bool quota_defer(struct quota *quota, struct deferral *deferral)
{
	if (quota->work < WORK_IN_A_ROW)
		return false;
	if (list_empty(&deferral->link))
		list_append(&quota->deferred, &deferral->link);
	return true;
}

static void on_respite_over(void *owner)
{
	struct quota *quota = owner;

	quota->work = 0;
	while (quota->work < WORK_IN_A_ROW && !list_empty(&quota->deferred)) {
		struct deferral *deferral = list_first(&quota->deferred, struct deferral, link);

		list_remove(&deferral->link);
		deferral->resume(deferral);
	}
}

static struct quota *find_quota(uid_t uid)
{
	list_for_each (struct quota, quota, &quotas, link)
		if (quota->uid == uid)
			return quota;
	return NULL;
}

struct quota *quota_join(uid_t uid)
{
	struct quota *quota = find_quota(uid);

	/* A user gets half of what the others have left, so the next always finds room. */
	if ((quota ? quota->connections : 0) >= connections_max - connection_count)
		return NULL;
	if (!quota) {
		quota = calloc(1, sizeof(*quota));
		if (!quota)
			return NULL;
		quota->uid = uid;
		list_init(&quota->deferred);
		timer_init(&quota->respite, on_respite_over, quota);
		list_append(&quotas, &quota->link);
	}
	quota->connections++;
	connection_count++;
	return quota;
}

void quota_leave(struct quota *quota)
{
	connection_count--;
	if (--quota->connections > 0)
		return;
	timer_stop(&quota->respite);
	list_remove(&quota->link);
	free(quota);
}

unsigned quota_connection_count(void)
{
	return connection_count;
}
