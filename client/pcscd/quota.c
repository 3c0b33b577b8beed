/* Counts each user's places. */
#include "quota.h"

#include <stdlib.h>
#include <sys/resource.h>

#include "lists.h"

#define PLACES_MAX 2048
#define STRANGERS_MAX 32
/* The client's socket, the daemon's, and libslotd's descriptor to poll. */
#define DESCRIPTORS_PER_PLACE 3
#define DESCRIPTORS_SPARE 16

struct account {
	LIST_ENTRY(account) link;
	uint32_t uid;
	unsigned places;
};

static LIST_HEAD(, account) accounts;
static unsigned free_places = PLACES_MAX;

void quota_init(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	if (limit.rlim_cur < limit.rlim_max &&
	    setrlimit(RLIMIT_NOFILE, &(struct rlimit){ limit.rlim_max, limit.rlim_max }) == 0)
		limit.rlim_cur = limit.rlim_max;
	if (limit.rlim_cur > DESCRIPTORS_SPARE &&
	    (limit.rlim_cur - DESCRIPTORS_SPARE) / DESCRIPTORS_PER_PLACE < free_places)
		free_places = (limit.rlim_cur - DESCRIPTORS_SPARE) / DESCRIPTORS_PER_PLACE;
}

static struct account *find_account(uint32_t uid)
{
	struct account *account;

	LIST_FOREACH (account, &accounts, link)
		if (account->uid == uid)
			return account;
	return NULL;
}

bool quota_take(uint32_t uid)
{
	struct account *account = find_account(uid);
	unsigned places = account ? account->places : 0;

	if (places >= free_places || (uid == STRANGERS && places >= STRANGERS_MAX))
		return false;
	if (!account) {
		account = calloc(1, sizeof(*account));
		if (!account)
			return false;
		account->uid = uid;
		LIST_INSERT_HEAD(&accounts, account, link);
	}
	account->places++;
	free_places--;
	return true;
}

void quota_give_back(uint32_t uid)
{
	struct account *account = find_account(uid);

	free_places++;
	if (!account || --account->places > 0)
		return;
	LIST_REMOVE(account, link);
	free(account);
}
