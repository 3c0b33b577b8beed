/* Scenarios in which a payment must run once, and on the right card. */
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"

/* Returns once a daemon has the waits of `slotd`, which send themselves again after a restart. */
static void await_reconnection(void)
{
	while (ask("connections") < 2)
		slotd_run_once(slotd, 10);
	OK(slotd_ping(slotd));
}

static void succeed(struct slotd_request *request)
{
	OK(slotd_request_wait(request));
	slotd_request_free(request);
}

void restart_in_a_wait(void)
{
	struct slotd_slot *twin = slotd_slot_new(slotd, NULL);
	struct slotd_request *removal, *next;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_wait_card(twin, 0, NULL));
	removal = slotd_wait_removal_async(slot);
	next = slotd_wait_card_async(twin, SLOTD_WAIT_NEXT);
	OK(slotd_ping(slotd));
	ask("daemon stop");
	ask("daemon start");
	await_reconnection();
	CHECK(!slotd_request_is_done(removal) && !slotd_request_is_done(next));

	ask("sim remove");
	succeed(removal);
	CHECK(!slotd_request_is_done(next));
	ask("sim insert t1");
	succeed(next);
	slotd_slot_free(twin);
}

void customer_during_a_restart(void)
{
	struct slotd_request *request;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	ask("sim remove");
	OK(slotd_wait_removal(slot));
	ask("daemon kill");
	request = slotd_wait_card_async(slot, SLOTD_WAIT_NEXT);
	slotd_dispatch(slotd);
	ask("sim insert t1");
	ask("daemon start");
	succeed(request);
	EXPECT(status_word(slot, INCREMENT), 0x9000);

	ask("daemon stop");
	slotd_slot_set_wait_timeout(slot, 100);
	CHECK(slotd_wait_removal(slot) != SLOTD_OK);
	EXPECT(slotd_wait_removal(slot), SLOTD_ERROR_NO_DAEMON);
}

void stalled_daemon(void)
{
	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_ping(rival));

	ask("daemon freeze");
	slotd_set_response_timeout(slotd, 10);
	EXPECT(slotd_transmit(slot, INCREMENT, 0, NULL), SLOTD_ERROR_UNRESPONSIVE);
	CHECK(!slotd_last_error(slotd)->repeatable);
	slotd_request_free(slotd_transmit_async(rival_slot, INCREMENT, 0));
	ask("daemon thaw");

	EXPECT(status_word(rival_slot, IS_VERIFIED), 0x63C3);
	EXPECT(ask("apdus"), 1);
}

void inherited_transaction(void)
{
	int status = -1;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_begin(slot, 0, NULL));
	CHECK(slotd_get_fd(slotd) >= 0);
	if (fork() == 0) {
		slotd_inherit(slotd);
		EXPECT(status_word(slot, VERIFY), 0x9000);
		slotd_close(slotd);
		slotd_slot_free(slot);
		_exit(0);
	}
	CHECK(wait(&status) > 0 && status == 0);
	EXPECT(status_word(slot, IS_VERIFIED), 0x9000);
	OK(slotd_end(slot, SLOTD_LEAVE));
}
