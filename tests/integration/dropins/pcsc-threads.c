/* Threads and a fork on one context. test_pcsc.py runs it with a T=1 card in the only reader. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "abi.h"

#define WORKERS 4
#define ROUNDS 25

#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == SCARD_S_SUCCESS)

static SCARDCONTEXT context;
static SCARDHANDLE common_card;
static char *reader;
static atomic_bool cancelled;

static void check(bool holds, const char *text, int line)
{
	if (holds)
		return;
	fprintf(stderr, "line %d: %s\n", line, text);
	_exit(1);
}

static SCARDHANDLE connect_in(SCARDCONTEXT owner)
{
	SCARDHANDLE card;
	DWORD protocol;

	OK(SCardConnect(owner, reader, SCARD_SHARE_SHARED, SCARD_PROTOCOL_T1, &card, &protocol));
	return card;
}

static unsigned increment(SCARDHANDLE card)
{
	static const uint8_t command[] = { 0x80, 0x10, 0x00, 0x00, 0x04 };
	uint8_t response[6];
	DWORD size = sizeof(response);

	OK(SCardTransmit(card, &g_rgSCardT1Pci, command, sizeof(command), NULL, response, &size));
	return response[2] << 8 | response[3];
}

static void *work(void *unused)
{
	for (int round = 0; round < ROUNDS; round++) {
		SCARDHANDLE card = connect_in(context);
		unsigned first;

		OK(SCardBeginTransaction(card));
		first = increment(card);
		CHECK(increment(card) == first + 1);
		OK(SCardEndTransaction(card, SCARD_LEAVE_CARD));
		OK(SCardDisconnect(card, SCARD_LEAVE_CARD));
		increment(common_card);
	}
	return NULL;
}

static void *wait_for_removal(void *unused)
{
	SCARD_READERSTATE state = { reader, .dwCurrentState = SCARD_STATE_PRESENT };

	CHECK(SCardGetStatusChange(context, INFINITE, &state, 1) == SCARD_E_CANCELLED);
	cancelled = true;
	return NULL;
}

static void run_threads(void)
{
	pthread_t workers[WORKERS], waiter;

	CHECK(pthread_create(&waiter, NULL, wait_for_removal, NULL) == 0);
	for (int i = 0; i < WORKERS; i++)
		CHECK(pthread_create(&workers[i], NULL, work, NULL) == 0);
	for (int i = 0; i < WORKERS; i++)
		pthread_join(workers[i], NULL);
	/* A cancel is not remembered, and nothing tells that the wait has begun. */
	while (!cancelled) {
		OK(SCardCancel(context));
		sched_yield();
	}
	pthread_join(waiter, NULL);
	CHECK(increment(common_card) == 3 * WORKERS * ROUNDS + 1);
}

static void cancel_a_waiting_thread(void)
{
	pthread_t waiter;
	void *ending;

	CHECK(pthread_create(&waiter, NULL, wait_for_removal, NULL) == 0);
	for (int round = 0; round < ROUNDS; round++)
		increment(common_card);
	pthread_cancel(waiter);
	CHECK(pthread_join(waiter, &ending) == 0 && ending == PTHREAD_CANCELED);
	OK(SCardCancel(context));
}

static void run_child(void)
{
	SCARDCONTEXT own;
	DWORD size = 0;

	CHECK(SCardEndTransaction(common_card, SCARD_RESET_CARD) == SCARD_E_INVALID_HANDLE);
	CHECK(SCardReleaseContext(context) == SCARD_E_INVALID_HANDLE);
	OK(SCardEstablishContext(0, NULL, NULL, &own));
	OK(SCardListReaders(own, NULL, NULL, &size));
	OK(SCardReleaseContext(own));
	_exit(0);
}

static void run_fork(void)
{
	int status;
	pid_t child;

	OK(SCardBeginTransaction(common_card));
	child = fork();
	if (child == 0)
		run_child();
	CHECK(waitpid(child, &status, 0) == child && status == 0);
	increment(common_card);
	OK(SCardEndTransaction(common_card, SCARD_LEAVE_CARD));
}

int main(void)
{
	DWORD size = SCARD_AUTOALLOCATE;

	OK(SCardEstablishContext(0, NULL, NULL, &context));
	OK(SCardListReaders(context, NULL, (char *)&reader, &size));
	common_card = connect_in(context);
	run_threads();
	cancel_a_waiting_thread();
	run_fork();
	OK(SCardFreeMemory(context, reader));
	OK(SCardReleaseContext(context));
	return 0;
}
