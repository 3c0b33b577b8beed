/* Runs the scenario that the argument names. It prints only if a check fails. */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenario.h"

struct slotd *slotd, *rival;
struct slotd_slot *slot, *rival_slot;

void expect(uint64_t found, uint64_t wanted, const char *text, const char *file, int line)
{
	if (found == wanted)
		return;
	fprintf(stderr, "%s:%d: %s is %" PRIu64 ", not %" PRIu64 "\n", file, line, text, found,
	        wanted);
	if (slotd_last_error(slotd))
		fprintf(stderr, "last error: %s\n", slotd_last_error(slotd)->message);
	_exit(EXIT_FAILURE);
}

unsigned ask(const char *request)
{
	char answer[16] = "";

	CHECK(write(STDIN_FILENO, request, strlen(request)) > 0);
	CHECK(read(STDIN_FILENO, answer, sizeof(answer) - 1) > 0);
	return strtoul(answer, NULL, 10);
}

uint16_t status_word(struct slotd_slot *handle, const void *apdu, size_t size)
{
	const struct slotd_response *response;
	uint16_t sw;

	OK(slotd_transmit(handle, apdu, size, 0, &response));
	sw = response->sw;
	slotd_result_free(response);
	return sw;
}

uint32_t counter_in(const struct slotd_response *response)
{
	const uint8_t *data = response->data;

	EXPECT(response->size, 4);
	return (uint32_t)data[0] << 24 | data[1] << 16 | data[2] << 8 | data[3];
}

bool fails(struct slotd_request *request, enum slotd_code code, enum slotd_outcome outcome)
{
	const struct slotd_error *error;
	bool same;

	slotd_request_wait(request);
	error = slotd_request_get_error(request);
	same = error && error->code == code && error->outcome == outcome;
	if (error && !same)
		fprintf(stderr, "%s, %s: %s\n", slotd_code_name(error->code),
		        slotd_outcome_name(error->outcome), error->message);
	slotd_request_free(request);
	return same;
}

void poll_once(void)
{
	struct pollfd watch = { slotd_get_fd(slotd), POLLIN };

	CHECK(poll(&watch, 1, slotd_get_timeout(slotd)) >= 0);
	slotd_dispatch(slotd);
}

static const struct {
	const char *name;
	void (*run)(void);
} scenarios[] = {
	{ "blocking_calls", blocking_calls },
	{ "batches", batches },
	{ "bound_cards", bound_cards },
	{ "transactions", transactions },
	{ "attachments", attachments },
	{ "reader_commands", reader_commands },
	{ "memory_with_a_code", memory_with_a_code },
	{ "memory_with_value_and_fuses", memory_with_value_and_fuses },
	{ "event_loop", event_loop },
	{ "cancelling", cancelling },
	{ "forking", forking },
	{ "restart_in_a_command", restart_in_a_command },
	{ "restart_while_idle", restart_while_idle },
	{ "restart_of_a_subscription", restart_of_a_subscription },
	{ "broken_subscription", broken_subscription },
	{ "restart_in_a_wait", restart_in_a_wait },
	{ "customer_during_a_restart", customer_during_a_restart },
	{ "stalled_daemon", stalled_daemon },
	{ "inherited_transaction", inherited_transaction },
};

int main(int argc, char **argv)
{
	int status = EXIT_FAILURE;

	slotd = slotd_new(NULL, "scenario");
	rival = slotd_new(NULL, "rival");
	slot = slotd_slot_new(slotd, NULL);
	rival_slot = slotd_slot_new(rival, NULL);
	for (size_t i = 0; argc == 2 && i < sizeof(scenarios) / sizeof(*scenarios); i++) {
		if (strcmp(argv[1], scenarios[i].name) == 0) {
			scenarios[i].run();
			status = EXIT_SUCCESS;
		}
	}
	/* Either order is allowed. */
	slotd_slot_free(slot);
	slotd_close(slotd);
	slotd_close(rival);
	slotd_slot_free(rival_slot);
	return status;
}
