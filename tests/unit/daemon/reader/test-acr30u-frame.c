/* The ACR30U's framing. The examples are those of the ACR30 Reference Manual. */
#include "../hex.h"
#include "reader/acr30u/frame.h"

#define STX "\x02"
#define ETX "\x03"
#define PACKET_SIZE 8

static struct acr30u_decoder decoder;

/* In full packets, as the reader sends them: the last ends in junk. */
static enum acr30u_verdict feed(const uint8_t *wire, size_t size)
{
	enum acr30u_verdict verdict = ACR30U_INCOMPLETE;

	for (size_t at = 0; at < size && verdict == ACR30U_INCOMPLETE; at += PACKET_SIZE) {
		uint8_t *packet = random_bytes(PACKET_SIZE);

		memcpy(packet, wire + at, size - at < PACKET_SIZE ? size - at : PACKET_SIZE);
		verdict = acr30u_decode(&decoder, packet, PACKET_SIZE);
		free(packet);
	}
	return verdict;
}

static void a_command_travels_as_hex(void **state)
{
	struct acr30u_message message;
	uint8_t wire[ACR30U_WIRE_MAX], data[ACR30U_DATA_MAX] = { 0x3D };

	acr30u_build_command(&message, 0xA2, data, 1);
	assert_hex(message.bytes, message.size, "01 A2 01 3D 9F");
	assert_hex(wire, acr30u_encode(&message, wire), "02 30 31 41 32 30 31 33 44 39 46 03");

	acr30u_build_command(&message, 0xA0, data, 254);
	assert_hex(message.bytes, message.header_size, "01 A0 FE");
	acr30u_build_command(&message, 0xA0, data, 255);
	assert_hex(message.bytes, message.header_size, "01 A0 FF 00 FF");
	acr30u_build_command(&message, 0xA0, data, ACR30U_DATA_MAX);
	assert_hex(message.bytes, message.header_size, "01 A0 FF 01 40");
	assert_int_equal(xor_of(message.bytes, message.size), 0);
	assert_in_range(acr30u_encode(&message, wire), 0, sizeof(wire));
}

static void replies_and_card_messages_are_read(void **state)
{
	assert_int_equal(feed(BYTES(STX "0190000311223392" ETX)), ACR30U_MESSAGE);
	assert_int_equal(decoder.status_word, 0x9000);
	assert_hex(decoder.data, decoder.data_size, "112233");

	/* After the end of a message that began before we listened, and in lower case. */
	assert_int_equal(feed(BYTES("3392" ETX STX "01ff0200fc" ETX)), ACR30U_MESSAGE);
	assert_int_equal(decoder.status_word, 0xFF02);
	assert_int_equal(decoder.data_size, 0);
}

static void a_refusal_is_known_framed_or_bare(void **state)
{
	assert_int_equal(feed(BYTES(STX "0505" ETX)), ACR30U_REFUSED);
	assert_int_equal(feed(BYTES("\x05\x05")), ACR30U_REFUSED);
}

static void defects_are_found(void **state)
{
	static const char *const cases[] = {
		STX ETX,
		STX "0190000090" ETX,  /* checksum */
		STX "0290000092" ETX,  /* header */
		STX "0190000190" ETX,  /* length */
		STX "019000FF6E" ETX,  /* half a long length */
		STX "01900000910" ETX, /* half a byte */
		STX "01900000 91" ETX,
	};
	uint8_t endless[4 * ACR30U_WIRE_MAX];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(feed((const uint8_t *)cases[i], strlen(cases[i])),
		                 ACR30U_MALFORMED);
	memset(endless, '0', sizeof(endless));
	endless[0] = 0x02;
	endless[sizeof(endless) - 1] = 0x03;
	assert_int_equal(feed(endless, sizeof(endless)), ACR30U_MALFORMED);
}

static size_t encode_reply(uint8_t *wire, const uint8_t *data, size_t size)
{
	struct acr30u_message reply = { { 0x01, 0x90, 0x00, size }, 4 };

	if (size >= 255)
		reply = (struct acr30u_message){ { 0x01, 0x90, 0x00, 0xFF, size >> 8, size }, 6 };
	memcpy(reply.bytes + reply.size, data, size);
	reply.size += size;
	reply.bytes[reply.size] = xor_of(reply.bytes, reply.size);
	reply.size++;
	return acr30u_encode(&reply, wire);
}

static void any_reply_arrives_whole_and_no_wrong_digit_passes(void **state)
{
	for (int round = 0; round < 2000; round++) {
		size_t size = random_below(ACR30U_DATA_MAX + 1);
		uint8_t *data = random_bytes(size), wire[ACR30U_WIRE_MAX];
		size_t wire_size = encode_reply(wire, data, size);
		uint8_t *digit = wire + 1 + random_below(wire_size - 2);

		assert_int_equal(feed(wire, wire_size), ACR30U_MESSAGE);
		assert_int_equal(decoder.data_size, size);
		assert_memory_equal(decoder.data, data, size);
		*digit = *digit == '7' ? '8' : '7';
		assert_int_equal(feed(wire, wire_size), ACR30U_MALFORMED);
		free(data);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_command_travels_as_hex),
		cmocka_unit_test(replies_and_card_messages_are_read),
		cmocka_unit_test(a_refusal_is_known_framed_or_bare),
		cmocka_unit_test(defects_are_found),
		cmocka_unit_test(any_reply_arrives_whole_and_no_wrong_digit_passes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
