/* Scenarios in which a payment must run once, and on the right card. */
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"

static void succeed(struct slotd_request *request)
{
	OK(slotd_request_wait(request));
	slotd_request_free(request);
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
