/* Seeded noise into every model of reader: each command is answered once, whatever it holds. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/loop.h"
#include "base/record.h"
#include "card/wallet.h"
#include "reader/ccid-commands.h"
#include "reader/model.h"

#define ROUNDS 3000
#define PICK(random, array) (array)[g_rand_int_range(random, 0, G_N_ELEMENTS(array))]

static void on_complete(struct usb_host *host, const struct usb_transfer *transfer)
{
}

static struct usb_host host = { on_complete };

static void change_card(struct reader *reader, GRand *random)
{
	static const char *const cards[] = { "t0,wtx=1", "t1,wtx=1", "dual,ifs-request=9",
		                             "sle4442", "at24c256" };

	slot_remove(reader->slots);
	slot_insert(reader->slots, wallet_take(PICK(random, cards), NULL));
}

/* Bytes that mean something, so that the noise gets past the first check now and then. */
static GByteArray *make_data(GRand *random)
{
	static const uint8_t bytes[] = {
		0x00, 0x00, 0x00, 0x01, 0x02, 0x04, 0x10, 0x11, 0x40, 0x80,
		0xA4, 0xB0, 0xC0, 0xC1, 0xC2, 0xE0, 0xE3, 0xEA, 0xEE, 0xFF
	};
	static const size_t lengths[] = { 0, 0, 1, 3, 4, 5, 5, 6, 7, 8, 9, 254 };
	GByteArray *data = g_byte_array_new();

	for (size_t left = PICK(random, lengths); left > 0; left--)
		BYTES_ADD(data, PICK(random, bytes));
	if (data->len >= 4 && g_rand_boolean(random)) {
		data->data[2] = data->len - 4;
		data->data[data->len - 1] = bytes_xor(data->data, data->len - 1);
	}
	return data;
}

static void send_ccid(struct reader *reader, GRand *random, const GByteArray *data)
{
	static const uint8_t types[] = { 0x6F, 0x6F, 0x6F, 0x6F, 0x6F, 0x61, 0x62,
		                         0x62, 0x6B, 0x6C, 0x6D, 0x72, 0x73, 0x00 };
	static const uint8_t small[] = { 0, 0, 0, 0, 0, 1, 1, 2, 3, 0x10 };
	struct usb_transfer transfer = { &host, .endpoint = 0x02, .data = g_byte_array_new() };

	BYTES_ADD(transfer.data, PICK(random, types), data->len, 0, 0, 0, 0, g_rand_int(random),
	          PICK(random, small), PICK(random, small), 0);
	g_byte_array_append(transfer.data, data->data, data->len);
	usb_device_submit(&reader->usb, &transfer);
}

static void send_acr30(struct reader *reader, GRand *random, GByteArray *message)
{
	static const uint8_t instructions[] = { 0x01, 0x02, 0x80, 0x80, 0x90, 0x91, 0xA0, 0xA1 };
	const uint8_t header[] = { 0x01, PICK(random, instructions), message->len };
	struct usb_transfer transfer = { &host, .setup = { 0x40 }, .data = g_byte_array_new() };
	g_autofree char *text = NULL;

	g_byte_array_prepend(message, header, sizeof(header));
	BYTES_ADD(message, bytes_xor(message->data, message->len));
	text = bytes_to_hex(message->data, message->len);
	BYTES_ADD(transfer.data, 0x02);
	bytes_add_text(transfer.data, text);
	BYTES_ADD(transfer.data, 0x03);
	usb_device_submit(&reader->usb, &transfer);
}

static unsigned count_final_replies(const struct reader *reader)
{
	unsigned count = 0;

	for (GList *link = reader->channels->in->messages.head; link; link = link->next) {
		const GByteArray *message = link->data;

		count += reader->model->protocol != &ccid_protocol ||
		         !(message->data[CCID_SPECIFIC] & 0x80);
	}
	return count;
}

static void set_random_fault(GRand *random)
{
	g_autofree char *error = NULL;
	g_autofree char *text = g_strdup_printf(
		"%s,on=any,when=%s", fault_name(g_rand_int_range(random, 1, FAULT_LOST_NOTICE)),
		g_rand_boolean(random) ? "before" : "after");
	g_autoptr(Spec) spec = spec_parse(text);

	assert_true(fault_add(1, ANY_SLOT, spec, &error));
}

static void try_model(const char *name, bool with_faults)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(g_str_hash(name));
	struct reader *reader = reader_new(name, NULL);

	reader_set_port(reader, 1);
	for (unsigned round = 0; round < ROUNDS; round++) {
		g_autoptr(GByteArray) data = make_data(random);

		if (round % 100 == 0)
			change_card(reader, random);
		if (with_faults && round % 10 == 0)
			set_random_fault(random);
		if (reader->model->protocol == &ccid_protocol)
			send_ccid(reader, random, data);
		else
			send_acr30(reader, random, data);
		if (!with_faults) {
			assert_int_equal(count_final_replies(reader), 1);
		} else if (round % 20 == 19) {
			channel_resume(reader->channels);
			faults_clear(1);
			usb_device_reset(&reader->usb);
		}
		usb_device_drop_output(&reader->usb);
	}
	assert_true(reader->counters.values[with_faults ? COUNT_FAULTS : COUNT_APDUS] > 0);
	reader_free(reader);
}

static void try_models(bool with_faults)
{
	for (size_t i = 0; model_at(i); i++)
		if (!model_at(i)->silent)
			try_model(model_at(i)->name, with_faults);
}

static void every_command_gets_one_reply(void **state)
{
	try_models(false);
}

static void faults_can_strike_any_command(void **state)
{
	try_models(true);
}

static void print_nothing(const char *text)
{
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_command_gets_one_reply),
		cmocka_unit_test(faults_can_strike_any_command),
	};
	int failures;

	g_set_printerr_handler(print_nothing); /* the noise breaks many rules */
	loop_init(false);
	failures = cmocka_run_group_tests(tests, NULL, NULL);
	wallet_empty();
	record_close();
	loop_done();
	return failures;
}
