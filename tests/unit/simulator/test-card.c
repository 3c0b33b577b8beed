/* The simulated card's parsers, and its T=1 over a line that loses and damages blocks. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/record.h"
#include "card/wallet.h"

static struct atr parse_hex(const char *text)
{
	g_autoptr(GByteArray) bytes = bytes_from_hex(text);

	return atr_parse(bytes->data, bytes->len);
}

static void atr_gives_defaults_and_specific_mode(void **state)
{
	struct atr plain = parse_hex("3B 00");
	struct atr slow = parse_hex("3B F7 91 00 FF 91 81 71 FE 40 00 41 20 00 11 77 81 80 40");

	assert_true(plain.protocols == 1 && plain.fidi == 0x11 && plain.ifsc == 32);
	assert_int_equal(slow.defect, ATR_SOUND);
	assert_true(slow.specific && slow.protocol == 1 && slow.ifsc == 254 && !slow.crc);
	assert_int_equal(fidi_rate(slow.fidi, 4000), 7812);
}

static void atr_names_its_defect(void **state)
{
	assert_int_equal(parse_hex("").defect, ATR_TRUNCATED);
	assert_int_equal(parse_hex("3B FF FF").defect, ATR_TRUNCATED);
	assert_int_equal(parse_hex("3B 80 01").defect, ATR_TRUNCATED);
	assert_int_equal(parse_hex("3B 80 01 80").defect, ATR_BAD_TCK);
	assert_int_equal(parse_hex("3C 00").defect, ATR_BAD_TS);
}

static void apdu_cases(void **state)
{
	static const struct {
		const char *body;
		bool valid;
		size_t nc, ne;
	} cases[] = {
		{ "", true, 0, 0 },
		{ "00", true, 0, 256 },
		{ "01 AA", true, 1, 0 },
		{ "01 AA 05", true, 1, 5 },
		{ "00 0000", true, 0, 65536 },
		{ "00 0001 AA", true, 1, 0 },
		{ "00 0001 AA 0101", true, 1, 257 },
		{ "00 00", false },
		{ "02 AA", false },
		{ "00 0000 0000", false },
		{ "00 0001 AA 00", false },
	};

	for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
		g_autofree char *text = g_strconcat("00 B0 00 00", cases[i].body, NULL);
		g_autoptr(GByteArray) bytes = bytes_from_hex(text);
		struct apdu apdu;

		assert_int_equal(apdu_parse(&apdu, bytes->data, bytes->len), cases[i].valid);
		assert_true(!cases[i].valid || (apdu.nc == cases[i].nc && apdu.ne == cases[i].ne));
	}
}

/* A host by the rules of 11.6.3, reduced to what an echo needs. */
struct host {
	struct card *card;
	GRand *random;
	bool send_sequence, receive_sequence;
};

static GByteArray *exchange_once(struct host *host, uint8_t pcb, const uint8_t *data, size_t length)
{
	static const enum t1_mischief odds[] = { T1_BEHAVE, T1_BEHAVE, T1_GARBLE_INPUT,
		                                 T1_GARBLE_OUTPUT };
	g_autoptr(GByteArray) block = g_byte_array_new();
	GByteArray *answer = g_byte_array_new();

	BYTES_ADD(block, 0, pcb, length);
	g_byte_array_append(block, data, length);
	BYTES_ADD(block, bytes_xor(block->data, block->len));
	host->card->t1.mischief = odds[g_rand_int_range(host->random, 0, G_N_ELEMENTS(odds))];
	t1_receive(host->card, block->data, block->len, answer);
	return answer;
}

static GByteArray *exchange_intact(struct host *host, uint8_t pcb, const uint8_t *data,
                                   size_t length)
{
	GByteArray *answer = exchange_once(host, pcb, data, length);

	while (bytes_xor(answer->data, answer->len) != 0) {
		g_byte_array_unref(answer);
		answer = exchange_once(host, 0x81 | host->receive_sequence << 4, NULL, 0);
	}
	return answer;
}

static GByteArray *transceive(struct host *host, const GByteArray *command)
{
	GByteArray *response = g_byte_array_new();
	size_t sent = 0;

	for (;;) {
		size_t count = MIN(command->len - sent, host->card->atr.ifsc);
		uint8_t pcb = host->send_sequence << 6 | (sent + count < command->len ? 0x20 : 0);
		g_autoptr(GByteArray) answer =
			exchange_intact(host, count ? pcb : 0x80 | host->receive_sequence << 4,
		                        command->data + sent, count);
		bool is_information = !(answer->data[1] & 0x80);

		if (count &&
		    (is_information || !!(answer->data[1] & 0x10) != host->send_sequence)) {
			sent += count;
			host->send_sequence = !host->send_sequence;
		}
		if (!is_information)
			continue;
		assert_int_equal(!!(answer->data[1] & 0x40), host->receive_sequence);
		host->receive_sequence = !host->receive_sequence;
		g_byte_array_append(response, answer->data + 3, answer->data[2]);
		if (!(answer->data[1] & 0x20))
			return response;
	}
}

static void t1_runs_each_command_once_on_a_bad_line(void **state)
{
	g_autoptr(GRand) random = g_rand_new_with_seed(1);
	g_autoptr(GByteArray) atr = g_byte_array_new();
	struct host host = { wallet_take("card,atr=3B800181", NULL), random };

	assert_true(card_answer_reset(host.card, CLASS_A, false, atr));
	for (unsigned length = 1; length <= 255; length++) {
		g_autoptr(GByteArray) command = g_byte_array_new();
		g_autoptr(GByteArray) response = NULL;

		BYTES_ADD(command, 0x80, 0xEE, 0, 0, length);
		for (unsigned i = 0; i < length; i++)
			BYTES_ADD(command, g_rand_int(random));
		BYTES_ADD(command, 0);
		response = transceive(&host, command);
		assert_int_equal(response->len, length + 2);
		assert_memory_equal(response->data, command->data + 5, length);
		assert_int_equal(host.card->executed, length);
	}
	assert_int_equal(violations_count(), 0);
	card_free(host.card);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(atr_gives_defaults_and_specific_mode),
		cmocka_unit_test(atr_names_its_defect),
		cmocka_unit_test(apdu_cases),
		cmocka_unit_test(t1_runs_each_command_once_on_a_bad_line),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
