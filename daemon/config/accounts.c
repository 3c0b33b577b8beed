/* Asks the system's name services. */
#include "config/accounts.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

static int look_up(bool for_group, const char *name, id_t *ret)
{
	const struct passwd *user;
	const struct group *group;

	errno = 0;
	user = for_group ? NULL : getpwnam(name);
	group = for_group ? getgrnam(name) : NULL;
	*ret = user ? user->pw_uid : group ? group->gr_gid : (id_t)-1;
	if (user || group)
		return 0;
	/* By getpwnam(3), these too mean that the name was not found. */
	return !errno || errno == ESRCH || errno == EBADF || errno == EPERM ? -ENOENT : -errno;
}

int account_find(bool group, const char *name, id_t *ret)
{
	int r = look_up(group, name, ret);
	unsigned long long number = strtoull(name, NULL, 10);

	if (r == 0 || name[strspn(name, "0123456789")] || number >= (id_t)-1)
		return r;
	*ret = number;
	return 0;
}
