/* Looks at processes and users, and runs programs. */
#include "host.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <pwd.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util.h"

#define OUTPUT_SIZE_MAX 16384
#define SILENCE_MAX_MS 10000

static bool process_is_named(const char *pid, const char *name)
{
	AUTO_STRING path = string_format("/proc/%s/comm", pid);
	AUTO_STRING line = string_format("%s\n", name);
	uint8_t *found;
	size_t size;
	bool same;

	file_read(path, 64, &found, &size);
	same = found && strcmp((char *)found, line) == 0;
	free(found);
	return same;
}

pid_t host_find_process(const char *name)
{
	DIR *processes = opendir("/proc");
	const struct dirent *entry;
	pid_t pid = 0;

	if (!processes)
		return 0;
	while (!pid && (entry = readdir(processes)))
		if (isdigit((unsigned char)*entry->d_name) && process_is_named(entry->d_name, name))
			pid = strtol(entry->d_name, NULL, 10);
	closedir(processes);
	return pid;
}

bool host_user_is_in_group(uid_t uid, gid_t gid)
{
	const struct passwd *user = getpwuid(uid);
	const struct group *group = getgrgid(gid);

	if (!user)
		return false;
	for (size_t i = 0; group && group->gr_mem[i]; i++)
		if (strcmp(group->gr_mem[i], user->pw_name) == 0)
			return true;
	return user->pw_gid == gid;
}

bool host_user_may_use(uid_t uid, const struct stat *file)
{
	int shift = uid == file->st_uid ? 6 : host_user_is_in_group(uid, file->st_gid) ? 3 : 0;

	return uid == 0 || (file->st_mode >> shift & 6) == 6;
}

/* Returns false if the program fell silent without ending. What does not fit is dropped. */
static bool output_gather(int fd, char *output)
{
	struct pollfd watch = { fd, POLLIN };
	size_t size = 0;

	while (poll(&watch, 1, SILENCE_MAX_MS) > 0) {
		ssize_t count = read(fd, output + size, OUTPUT_SIZE_MAX - size);

		if (count <= 0)
			return true;
		size += count;
	}
	return false;
}

int host_run(const char *const *argv, char **ret_output)
{
	posix_spawn_file_actions_t actions;
	int ends[2], status, r;
	pid_t pid;

	*ret_output = must(calloc(1, OUTPUT_SIZE_MAX + 1));
	if (pipe2(ends, O_CLOEXEC) < 0)
		return -errno;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
	r = -posix_spawnp(&pid, argv[0], &actions, NULL, (char *const *)argv, environ);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	if (r < 0) {
		close(ends[0]);
		return r;
	}
	if (!output_gather(ends[0], *ret_output)) {
		kill(pid, SIGKILL);
		r = -ETIMEDOUT;
	}
	close(ends[0]);
	if (waitpid(pid, &status, 0) < 0)
		return -errno;
	if (r < 0)
		return r;
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
