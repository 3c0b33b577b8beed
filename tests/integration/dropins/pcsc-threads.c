/* Threads and forks on one context. test_pcsc.py runs it with a T=1 card in the only reader. */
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

static bool is_verified(SCARDHANDLE card, bool present_pin)
{
	static const uint8_t command[] = { 0x00, 0x20, 0x00, 0x00, 0x04, '1', '2', '3', '4' };
	uint8_t response[2];
	DWORD size = sizeof(response);

	OK(SCardTransmit(card, &g_rgSCardT1Pci, command, present_pin ? sizeof(command) : 4, NULL,
	                 response, &size));
	return response[0] == 0x90;
}

static void wait_for_child(pid_t child)
{
	int status;

	CHECK(waitpid(child, &status, 0) == child && status == 0);
}

/* The child uses what it inherits beside its parent, and then tidies up as harshly as it can. */
static void share_with_worker(DWORD share_mode, bool in_transaction)
{
	unsigned first;
	DWORD value = 0;
	pid_t child;

	OK(SCardReconnect(common_card, share_mode, SCARD_PROTOCOL_T1, SCARD_LEAVE_CARD, &value));
	if (in_transaction)
		OK(SCardBeginTransaction(common_card));
	CHECK(is_verified(common_card, true));
	first = increment(common_card);
	child = fork();
	for (int round = 0; round < ROUNDS; round++)
		increment(common_card);
	if (child == 0) {
		OK(SCardListReaders(context, NULL, NULL, &value));
		OK(SCardReconnect(common_card, share_mode, SCARD_PROTOCOL_T1, SCARD_LEAVE_CARD,
		                  &value));
		OK(SCardBeginTransaction(common_card));
		CHECK(is_verified(common_card, false));
		OK(SCardEndTransaction(common_card, SCARD_LEAVE_CARD));
		if (in_transaction)
			OK(SCardEndTransaction(common_card, SCARD_RESET_CARD));
		OK(SCardDisconnect(common_card, SCARD_UNPOWER_CARD));
		OK(SCardReleaseContext(context));
		_exit(0);
	}
	wait_for_child(child);
	CHECK(increment(common_card) == first + 2 * ROUNDS + 1);
	CHECK(is_verified(common_card, false));
	if (in_transaction)
		OK(SCardEndTransaction(common_card, SCARD_LEAVE_CARD));
}

/* The child's copy goes on working once the parent has ended the transaction that it inherited. */
static void outlast_a_transaction(DWORD share_mode)
{
	DWORD protocol;
	int gate[2];
	pid_t child;

	CHECK(pipe(gate) == 0);
	OK(SCardReconnect(common_card, share_mode, SCARD_PROTOCOL_T1, SCARD_LEAVE_CARD, &protocol));
	OK(SCardBeginTransaction(common_card));
	child = fork();
	if (child != 0)
		OK(SCardEndTransaction(common_card, SCARD_LEAVE_CARD));
	close(gate[1]);
	CHECK(read(gate[0], &protocol, 1) == 0);
	close(gate[0]);
	CHECK(is_verified(common_card, false));
	if (child == 0)
		_exit(0);
	wait_for_child(child);
}

/* The grandchild waits at the gate until its parent has gone, and reports through `done`. */
static void run_daemon(DWORD share_mode, bool in_transaction, const int gate[2], int done)
{
	SCARDHANDLE card = connect_in(context);
	DWORD protocol;

	OK(SCardReconnect(card, share_mode, SCARD_PROTOCOL_T1, SCARD_RESET_CARD, &protocol));
	if (in_transaction)
		OK(SCardBeginTransaction(card));
	CHECK(is_verified(card, true));
	if (fork() != 0)
		_exit(0);
	close(gate[1]);
	CHECK(read(gate[0], &protocol, 1) == 0);
	CHECK(is_verified(card, false));
	if (in_transaction)
		OK(SCardEndTransaction(card, SCARD_LEAVE_CARD));
	OK(SCardReconnect(card, SCARD_SHARE_SHARED, SCARD_PROTOCOL_T1, SCARD_LEAVE_CARD,
	                  &protocol));
	CHECK(is_verified(connect_in(context), false));
	OK(SCardDisconnect(card, SCARD_RESET_CARD));
	CHECK(!is_verified(connect_in(context), false));
	OK(SCardReleaseContext(context));
	CHECK(write(done, "y", 1) == 1);
	_exit(0);
}

static void daemonize(DWORD share_mode, bool in_transaction)
{
	int gate[2], done[2];
	char verdict;
	pid_t child;

	CHECK(pipe(gate) == 0 && pipe(done) == 0);
	child = fork();
	if (child == 0)
		run_daemon(share_mode, in_transaction, gate, done[1]);
	close(done[1]);
	wait_for_child(child);
	close(gate[1]);
	CHECK(read(done[0], &verdict, 1) == 1);
	close(gate[0]);
	close(done[0]);
}

static void run_forks(void)
{
	static const DWORD share_modes[] = { SCARD_SHARE_SHARED, SCARD_SHARE_EXCLUSIVE };

	for (int i = 0; i < 4; i++)
		share_with_worker(share_modes[i / 2], i % 2);
	/* A child's attachment outlives it for a moment, so the exclusive case comes first. */
	outlast_a_transaction(SCARD_SHARE_EXCLUSIVE);
	outlast_a_transaction(SCARD_SHARE_SHARED);
	OK(SCardDisconnect(common_card, SCARD_LEAVE_CARD));
	for (int i = 0; i < 4; i++)
		daemonize(share_modes[i / 2], i % 2);
}

int main(void)
{
	DWORD size = SCARD_AUTOALLOCATE;

	OK(SCardEstablishContext(0, NULL, NULL, &context));
	OK(SCardListReaders(context, NULL, (char *)&reader, &size));
	common_card = connect_in(context);
	run_threads();
	cancel_a_waiting_thread();
	run_forks();
	OK(SCardFreeMemory(context, reader));
	OK(SCardReleaseContext(context));
	return 0;
}
