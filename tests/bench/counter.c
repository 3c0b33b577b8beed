/*
 * Preloaded into a daemon ahead of the simulator's library, this counts what the daemon does
 * itself, apart from what the stand-in for usbfs does inside it. The counters are 64-bit numbers in
 * the file $UMOCKDEV_DIR/counters.
 */
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/* Declares `next`, the definition of this function that the library hides. */
#define DECLARE_HIDDEN(name)                                                                       \
	static __typeof__(name) *_Atomic next;                                                     \
	if (!next)                                                                                 \
	next = (__typeof__(name) *)dlsym(RTLD_NEXT, #name)

/* In the order of COUNTERS in contenders.py. */
enum counter {
	ALLOCATIONS,
	USBFS_CALLS,
	STAND_IN_CALLS,
	STAND_IN_NS,
	COUNTER_COUNT
};

int ioctl(int fd, unsigned long request, ...);

static _Atomic uint64_t *counters;
static _Thread_local __attribute__((tls_model("initial-exec"))) bool in_stand_in;

__attribute__((constructor)) static void map_counters(void)
{
	char path[PATH_MAX];
	void *memory;
	int fd;

	snprintf(path, sizeof(path), "%s/counters", getenv("UMOCKDEV_DIR"));
	fd = open(path, O_RDWR | O_CLOEXEC);
	memory = mmap(NULL, COUNTER_COUNT * sizeof(*counters), PROT_READ | PROT_WRITE, MAP_SHARED,
	              fd, 0);
	if (memory == MAP_FAILED)
		abort();
	close(fd);
	counters = memory;
}

static void count(enum counter counter, uint64_t amount)
{
	if (counters)
		counters[counter] += amount;
}

static uint64_t thread_cpu_ns(void)
{
	struct timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	count(STAND_IN_CALLS, 1);
	return (uint64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}

void *malloc(size_t size)
{
	DECLARE_HIDDEN(malloc);

	count(ALLOCATIONS, !in_stand_in);
	return next(size);
}

void *calloc(size_t nmemb, size_t size)
{
	DECLARE_HIDDEN(calloc);

	count(ALLOCATIONS, !in_stand_in);
	return next(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
	DECLARE_HIDDEN(realloc);

	count(ALLOCATIONS, !in_stand_in);
	return next(ptr, size);
}

/* The stand-in makes all the system calls of a transfer through syscall(). */
long syscall(long sysno, ...)
{
	long word[6];
	va_list arguments;
	DECLARE_HIDDEN(syscall);

	va_start(arguments, sysno);
	for (size_t i = 0; i < 6; i++)
		word[i] = va_arg(arguments, long);
	va_end(arguments);
	count(STAND_IN_CALLS, in_stand_in);
	return next(sysno, word[0], word[1], word[2], word[3], word[4], word[5]);
}

int ioctl(int fd, unsigned long request, ...)
{
	va_list arguments;
	uint64_t start;
	void *argument;
	int result;
	DECLARE_HIDDEN(ioctl);

	va_start(arguments, request);
	argument = va_arg(arguments, void *);
	va_end(arguments);
	if ((request >> 8 & 0xFF) != 'U')
		return next(fd, request, argument);

	start = thread_cpu_ns();
	in_stand_in = true;
	result = next(fd, request, argument);
	in_stand_in = false;
	count(STAND_IN_NS, thread_cpu_ns() - start);
	count(USBFS_CALLS, 1);
	return result;
}
