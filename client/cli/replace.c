/* Writes a temporary file beside the target, and renames it. */
#include "replace.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util.h"

/* Closes the descriptor. Pipes and devices have nothing to synchronize, and say EINVAL. */
static int write_and_close(int fd, const uint8_t *data, size_t size)
{
	int r = 0;

	while (size > 0 && r == 0) {
		ssize_t count = write(fd, data, size);

		if (count < 0) {
			r = -errno;
		} else {
			data += count;
			size -= count;
		}
	}
	if (r == 0 && fsync(fd) < 0 && errno != EINVAL)
		r = -errno;
	if (close(fd) < 0 && r == 0)
		r = -errno;
	return r;
}

static mode_t default_mode(void)
{
	mode_t mask = umask(0);

	umask(mask);
	return 0666 & ~mask;
}

static int rename_over(const char *path, const void *data, size_t size, mode_t mode)
{
	AUTO_STRING temporary = string_format("%s.XXXXXX", path);
	int fd = mkostemp(temporary, O_CLOEXEC);
	int r;

	if (fd < 0)
		return -errno;
	/* A failure does no harm: FAT has no modes, and elsewhere the file stays private. */
	(void)fchmod(fd, mode);
	r = write_and_close(fd, data, size);
	if (r == 0 && rename(temporary, path) < 0)
		r = -errno;
	if (r < 0)
		unlink(temporary);
	return r;
}

int file_replace(const char *path, const void *data, size_t size, bool secret)
{
	mode_t allowed = secret ? S_IRUSR | S_IWUSR : 0777;
	AUTO_STRING target = NULL;
	struct stat old;
	int fd;

	if (stat(path, &old) < 0)
		return errno == ENOENT ? rename_over(path, data, size, default_mode() & allowed)
		                       : -errno;
	if (S_ISREG(old.st_mode)) {
		target = realpath(path, NULL);
		if (!target || access(target, W_OK) < 0)
			return -errno;
		return rename_over(target, data, size, old.st_mode & allowed);
	}
	fd = open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY);
	return fd < 0 ? -errno : write_and_close(fd, data, size);
}
