/* AT88SC153, type 03: three user zones of 64 bytes and two password sets. */
#include "secure-memory.h"

enum {
	ZONE_SIZE = 64,
	SIZE = 3 * ZONE_SIZE,
	CONFIGURATION = SIZE,
	CONFIGURATION_SIZE = 64,
	ACCESS_REGISTERS = 0x0C,
	DEVICE_CONFIGURATION = 0x18,
	CRYPTOGRAM = 0x20,
	SEED = 0x28,
	PASSWORDS = 0x30,
	/* The low bits of INS name a zone, or this. */
	FUSE_ZONE = 4,
};

/* Unconfirmed order: WPE RPE ATE AOW PWS WLM MDF PGO. */
static void decode_rules(uint8_t access_register, struct zone_rules *rules)
{
	if (!(access_register & 0x10))
		rules->authenticate_to_write = true;
	rules->password_set = access_register >> 3 & 1;
	rules->write_lock = !(access_register & 0x04);
}

/* The bits' places are inferred from the successor chips: SME UCR UAT ETA, active at 0. */
static struct device_options device_options(const uint8_t *configuration)
{
	uint8_t bits = configuration[DEVICE_CONFIGURATION];

	return (struct device_options){
		.supervisor = !(bits & 0x80),
		.unlimited_checksums = !(bits & 0x40),
		.unlimited_authentication = !(bits & 0x20),
		.eight_tries = !(bits & 0x10),
	};
}

static uint16_t at88sc153_read(struct memory_card *card, const struct command *command,
                               struct memory_reply *reply)
{
	unsigned zone = command->ins & 0x0F;

	if (zone == FUSE_ZONE)
		secure_read_fuses(card, command, reply);
	else
		secure_read(card, zone, command, reply);
	return STATUS_OK;
}

/* Inferred: a fuse write carries the wanted fuse byte, and blows its 0 bits in their order. */
static uint16_t at88sc153_write(struct memory_card *card, const struct command *command,
                                struct memory_reply *reply)
{
	unsigned zone = command->ins & 0x0F;

	if (zone != FUSE_ZONE)
		secure_write(card, zone, command);
	else
		while (secure_blow_next_fuse(card, command->data[0]))
			continue;
	return STATUS_OK;
}

/* P2 is 000000rp. Unconfirmed: the reader sends the chip both passes that it needs. */
static uint16_t at88sc153_verify(struct memory_card *card, const struct command *command,
                                 struct memory_reply *reply)
{
	if (command->p2 > 3)
		return STATUS_WRONG_PARAMETERS;
	return secure_verify_password(card, command->p2 & 1, command->p2 & 2, command->data);
}

static const struct secure_layout layout = {
	.zone_size = ZONE_SIZE,
	.configuration_size = CONFIGURATION_SIZE,
	.header = { 0x2C, 0xAA, 0x55, 0xA1 },
	.has_checksum = true,
	.maker_code = 0x0A,
	.access_registers = ACCESS_REGISTERS,
	.cryptogram = CRYPTOGRAM,
	.seed = SEED,
	.test_area = 0x0F,
	.test_length = 1,
	.passwords = PASSWORDS,
	.decode_rules = decode_rules,
	.device_options = device_options,
};

static const struct field fields[] = {
	{ "configuration", CONFIGURATION, CONFIGURATION_SIZE, true },
	{ "fuses", CONFIGURATION + CONFIGURATION_SIZE, 1, true },
	{ "header", CONFIGURATION, 4 },
	{ "access", CONFIGURATION + ACCESS_REGISTERS, 3 },
	{ "dcr", CONFIGURATION + DEVICE_CONFIGURATION, 1 },
	{ "cryptogram", CONFIGURATION + CRYPTOGRAM, 8 },
	{ "seed", CONFIGURATION + SEED, 8 },
	{ "code", CONFIGURATION + PASSWORDS + 8 + 1, 3 },
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 0),
	PASSWORD_FIELDS(CONFIGURATION + PASSWORDS, 1),
	{ 0 },
};

static const struct part parts[] = {
	{ "at88sc153", SIZE, fields, secure_options, .page = 8, .cycle_us = 5000,
	  .layout = &layout },
	{ 0 },
};

static const struct instruction instructions[] = {
	{ 0xB0, 0xB4, FETCHES | ZERO_P1, 1, 255, at88sc153_read },
	{ 0xD0, 0xD4, SENDS | ZERO_P1, 1, 255, at88sc153_write },
	{ 0x20, 0x20, SENDS | ZERO_P1, 3, 3, at88sc153_verify },
	{ 0x84, 0x84, SENDS | ZERO_P1_P2, 8, 8, secure_start_authentication },
	{ 0x82, 0x82, SENDS | ZERO_P1_P2, 8, 8, secure_verify_authentication },
	{ 0 },
};

const struct family at88sc153_family = {
	.type = TYPE_AT88SC153,
	.byte_us = TWO_WIRE_BYTE_US,
	.parts = parts,
	.instructions = instructions,
	.format = secure_format,
	.reset_answer = secure_reset_answer,
	.retry_counter = secure_retry_counter,
	.describe = secure_describe,
};
