/* Scenarios with a daemon that stays up. */
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"

#define ECHO_SIZE 60000
#define PIPELINE_DEPTH 20

/* An extended APDU that the card answers with its own data. */
static const uint8_t *echo_apdu(size_t *ret_size)
{
	static uint8_t apdu[7 + ECHO_SIZE + 2] = {
		0x80, 0xEE, 0, 0, 0, ECHO_SIZE >> 8, ECHO_SIZE & 0xFF
	};

	for (size_t i = 0; i < ECHO_SIZE; i++)
		apdu[7 + i] = i % 253;
	*ret_size = sizeof(apdu);
	return apdu;
}

void blocking_calls(void)
{
	const struct slotd_response *response;
	const struct slotd_slot_info *info;
	const struct slotd_listing *listing;

	OK(slotd_ping(slotd));
	CHECK(strcmp(slotd_get_daemon_version(slotd), SLOTD_VERSION) == 0);
	EXPECT(slotd_transmit(slot, INCREMENT, 0, &response), SLOTD_ERROR_NO_READER);
	CHECK(!response && slotd_last_error(slotd)->outcome == SLOTD_OUTCOME_NOT_SENT);
	slotd_slot_set_wait_timeout(rival_slot, 0);
	EXPECT(slotd_wait_card(rival_slot, 0, NULL), SLOTD_ERROR_TIMEOUT);

	ask("sim plug acr40t t0");
	OK(slotd_wait_card(slot, 0, &info));
	CHECK(!slotd_last_error(slotd));
	CHECK(info->state == SLOTD_CARD_READY && info->protocol == SLOTD_PROTOCOL_T0);
	CHECK(info->atr_size == 10 && memcmp(info->atr, "\x3B\x17\x18slotsim", 10) == 0);
	OK(slotd_list(slotd, &listing));
	CHECK(listing->slot_count == 1 && listing->slots[0]->card_id == info->card_id);
	EXPECT(listing->slots[0]->reader->product_id, 0xB501);
	slotd_result_free(listing);
	slotd_result_free(info);

	EXPECT(status_word(slot, BYTES("\x80\x10\x00\x00\x02")), 0x6C04);
	OK(slotd_transmit(slot, BYTES("\x80\x10\x00\x00\x02"), SLOTD_TRANSMIT_FOLLOW, &response));
	CHECK(counter_in(response) == 1 && response->sw == 0x9000);
	slotd_result_free(response);
	EXPECT(slotd_transmit(slot, BYTES("\x80\x10"), 0, NULL), SLOTD_ERROR_INVALID);
	EXPECT(slotd_transmit(slot, INCREMENT, 1u << 31, NULL), SLOTD_ERROR_INVALID);
	EXPECT(ask("apdus"), 1);
}

void batches(void)
{
	struct slotd_batch *batch = slotd_batch_new();
	const struct slotd_responses *responses;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_batch_add(batch, IS_VERIFIED));
	OK(slotd_batch_expect(batch, 0x63C0, 0x000F));
	OK(slotd_batch_add(batch, BYTES("\x80\x5E\x6A\x82")));
	OK(slotd_batch_expect(batch, 0x9000, 0));
	OK(slotd_batch_add(batch, INCREMENT));
	EXPECT(slotd_transmit_batch(slot, batch, 0, &responses), SLOTD_ERROR_UNEXPECTED_STATUS);
	EXPECT(slotd_last_error(slotd)->outcome, SLOTD_OUTCOME_KNOWN);
	CHECK(responses->count == 2 && responses->responses[1]->sw == 0x6A82);
	slotd_result_free(responses);

	EXPECT(slotd_batch_add(batch, NULL, 0), SLOTD_ERROR_INVALID);
	EXPECT(slotd_transmit_batch(slot, batch, 0, NULL), SLOTD_ERROR_INVALID);
	EXPECT(ask("apdus"), 2);
	slotd_batch_free(batch);
}

void bound_cards(void)
{
	uint64_t first;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	first = slotd_slot_get_card_id(slot);
	slotd_slot_bind(slot, first, 1);
	OK(slotd_reset(slot, SLOTD_RESET, SLOTD_PROTOCOL_UNSPECIFIED, NULL));
	EXPECT(slotd_slot_get_epoch(slot), 2);

	EXPECT(status_word(rival_slot, INCREMENT), 0x9000);
	EXPECT(status_word(slot, INCREMENT), 0x9000);
	CHECK(slotd_slot_get_stamp(slot)->used_by_other);
	OK(slotd_reset(rival_slot, SLOTD_RESET, SLOTD_PROTOCOL_UNSPECIFIED, NULL));
	EXPECT(slotd_transmit(slot, INCREMENT, 0, NULL), SLOTD_ERROR_CARD_RESET);

	ask("sim swap t1");
	OK(slotd_wait_removal(slot));
	OK(slotd_wait_card(slot, SLOTD_WAIT_NEXT, NULL));
	CHECK(slotd_slot_get_card_id(slot) != first);
	slotd_slot_free(rival_slot);
	rival_slot = slotd_slot_new(rival, "1-1/0");
	slotd_slot_bind(rival_slot, first, 0);
	EXPECT(slotd_transmit(rival_slot, INCREMENT, 0, NULL), SLOTD_ERROR_CARD_CHANGED);
	EXPECT(ask("apdus"), 2);
}

void transactions(void)
{
	struct slotd_slot *pair[] = { slotd_slot_new(slotd, "1-1/0"),
		                      slotd_slot_new(slotd, "1-1/1") };
	const struct slotd_holder *holder;
	struct slotd_request *waiter;

	ask("sim plug acr33u t1 t0");
	OK(slotd_wait_card(pair[0], 0, NULL));
	OK(slotd_wait_card(pair[1], 0, NULL));
	OK(slotd_begin_many(pair, 2, 0, NULL));
	EXPECT(slotd_begin(pair[1], 0, NULL), SLOTD_ERROR_INVALID);
	EXPECT(status_word(pair[1], VERIFY), 0x9000);

	slotd_slot_bind(rival_slot, slotd_slot_get_card_id(pair[1]), 0);
	slotd_slot_set_wait_timeout(rival_slot, 0);
	EXPECT(slotd_transmit(rival_slot, INCREMENT, 0, NULL), SLOTD_ERROR_BUSY);
	holder = slotd_last_error(rival)->holder;
	CHECK(strcmp(holder->program, "scenario") == 0 && holder->pid == (uint32_t)getpid());
	OK(slotd_end(pair[0], SLOTD_LEAVE));
	CHECK(!slotd_slot_in_transaction(pair[1]));
	EXPECT(status_word(rival_slot, IS_VERIFIED), 0x9000);

	/* A handle that is freed in a transaction leaves no PIN to the next in line. */
	OK(slotd_begin(pair[1], 0, NULL));
	slotd_slot_set_wait_timeout(rival_slot, SLOTD_TIMEOUT_DEFAULT);
	waiter = slotd_transmit_async(rival_slot, IS_VERIFIED, 0);
	slotd_slot_free(pair[1]);
	OK(slotd_request_wait(waiter));
	EXPECT(slotd_request_get_response(waiter)->sw, 0x63C3);
	slotd_request_free(waiter);
	slotd_slot_free(pair[0]);
}

void attachments(void)
{
	const struct slotd_slot_info *info;

	ask("sim plug acr38x dual");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_attach(slot, SLOTD_LEAVE, SLOTD_PROTOCOL_T1, SLOTD_ATTACH_EXCLUSIVE, &info));
	CHECK(info->exclusive && info->protocol == SLOTD_PROTOCOL_T1);
	slotd_result_free(info);
	EXPECT(slotd_transmit(rival_slot, INCREMENT, 0, NULL), SLOTD_ERROR_EXCLUSIVE);

	OK(slotd_attach(slot, SLOTD_LEAVE, SLOTD_PROTOCOL_UNSPECIFIED, 0, &info));
	CHECK(!info->exclusive && info->attachments == 1);
	slotd_result_free(info);
	EXPECT(status_word(rival_slot, INCREMENT), 0x9000);
	OK(slotd_detach(slot, SLOTD_POWER_OFF));
	ask("sim wait unpowered");
	EXPECT(slotd_detach(slot, SLOTD_LEAVE), SLOTD_ERROR_INVALID);
}

void reader_commands(void)
{
	const struct slotd_parameters *parameters;
	const struct slotd_reader_info *info;
	const struct slotd_metrics *metrics;
	const struct slotd_status *status;
	enum slotd_button_mode mode;
	enum slotd_voltage voltage;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_reader_describe(slot, &info));
	CHECK(strstr(info->reader->name, "ACR40T") && *info->firmware);
	slotd_result_free(info);
	OK(slotd_reader_voltage(slot, SLOTD_VOLTAGE_3V, &voltage));
	EXPECT(voltage, SLOTD_VOLTAGE_3V);
	OK(slotd_reader_button(slot, SLOTD_BUTTON_UNSPECIFIED, &mode));
	EXPECT(mode, SLOTD_BUTTON_EVENTS);
	EXPECT(slotd_reader_set_leds(slot, SLOTD_LED_RED), SLOTD_ERROR_NOT_SUPPORTED);
	EXPECT(slotd_reader_beep(slot, 0), SLOTD_ERROR_NOT_SUPPORTED);
	OK(slotd_read_parameters(slot, 0, &parameters));
	CHECK(parameters->protocol == SLOTD_PROTOCOL_T1 && parameters->size == 7);
	slotd_result_free(parameters);

	OK(slotd_read_status(slotd, &status));
	CHECK(status->connections == 1 && status->slot_count == 1 && !status->slots[0]->holder);
	slotd_result_free(status);
	OK(slotd_read_metrics(slotd, &metrics));
	CHECK(strstr(metrics->text, "# TYPE slotd_"));
	slotd_result_free(metrics);
}

static void expect_next_count(struct slotd_request *request, void *data)
{
	unsigned *count = data;

	EXPECT(counter_in(slotd_request_get_response(request)), ++*count);
	slotd_request_free(request);
}

void event_loop(void)
{
	struct slotd_request *echoes[4];
	unsigned count = 0;
	size_t size;
	const uint8_t *apdu = echo_apdu(&size);

	ask("sim plug generic t1");
	OK(slotd_wait_card(slot, 0, NULL));
	for (int i = 0; i < PIPELINE_DEPTH; i++)
		slotd_request_set_callback(slotd_transmit_async(slot, INCREMENT, 0),
		                           expect_next_count, &count);
	EXPECT(count, 0);
	while (count < PIPELINE_DEPTH)
		poll_once();
	EXPECT(slotd_get_timeout(slotd), -1);

	/* More than a socket takes at once, so that the descriptor must signal room. */
	ask("daemon freeze");
	for (int i = 0; i < 4; i++)
		echoes[i] = slotd_transmit_async(slot, apdu, size, 0);
	ask("daemon thaw");
	for (int i = 0; i < 4; i++) {
		const struct slotd_response *response;

		while (!slotd_request_is_done(echoes[i]))
			poll_once();
		OK(slotd_request_wait(echoes[i]));
		response = slotd_request_get_response(echoes[i]);
		CHECK(response->size == ECHO_SIZE && !memcmp(response->data, apdu + 7, ECHO_SIZE));
		slotd_request_free(echoes[i]);
	}
}

void cancelling(void)
{
	struct slotd_request *request = slotd_wait_card_async(slot, 0);

	slotd_request_cancel(request);
	CHECK(fails(request, SLOTD_ERROR_CANCELLED, SLOTD_OUTCOME_NOT_SENT));

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_begin(rival_slot, 0, NULL));
	request = slotd_transmit_async(slot, INCREMENT, 0);
	slotd_request_cancel(request);
	CHECK(fails(request, SLOTD_ERROR_CANCELLED, SLOTD_OUTCOME_NOT_SENT));
	slotd_request_free(slotd_transmit_async(slot, INCREMENT, 0));
	OK(slotd_ping(slotd));
	OK(slotd_end(rival_slot, SLOTD_LEAVE));
	EXPECT(status_word(slot, INCREMENT), 0x9000);
	EXPECT(ask("apdus"), 1);

	ask("sim fault hold when=after");
	request = slotd_transmit_async(slot, INCREMENT, 0);
	ask("sim wait held");
	slotd_request_cancel(request);
	CHECK(fails(request, SLOTD_ERROR_CANCELLED, SLOTD_OUTCOME_UNKNOWN));
	EXPECT(status_word(slot, INCREMENT), 0x9000);
	EXPECT(ask("apdus"), 3);
}

void forking(void)
{
	int status = -1;

	ask("sim plug acr40t t1");
	OK(slotd_wait_card(slot, 0, NULL));
	OK(slotd_begin(slot, 0, NULL));
	EXPECT(status_word(slot, VERIFY), 0x9000);
	if (fork() == 0) {
		slotd_abandon(slotd);
		slotd_slot_free(slot);
		_exit(0);
	}
	CHECK(wait(&status) > 0 && status == 0);
	EXPECT(status_word(slot, IS_VERIFIED), 0x9000);
	OK(slotd_end(slot, SLOTD_LEAVE));
}
