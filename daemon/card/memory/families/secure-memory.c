/*
 * Card types 03 and 04: the AT88SC153 and AT88SC1608, with an access register for each zone,
 * passwords, fuses and mutual authentication (ACR38x, 9.3.3 and 4).
 */
#include "card/memory/family.h"

#include <stdio.h>
#include <string.h>

/* The bits of an access register, here inverted: on the chip a rule holds while its bit is 0. */
#define WRITE_PASSWORD 0x80
#define READ_PASSWORD 0x40
#define AUTHENTICATION 0x20
#define AUTHENTICATION_TO_WRITE 0x10 /* AT88SC153 only */
#define WRITE_LOCKS 0x04             /* likewise */
#define READ_ONLY 0x02
#define PROGRAM_ONLY 0x01

#define FUSE_BITS 0x07
#define SEED_TO_CRYPTOGRAM 8

static memory_step survey, take_access;
static memory_step present, send_password, compute_proofs, send_proof, read_attempts,
	judge_attempts, judge_card;
static memory_step authenticate, send_raw_challenge, await_proof, send_raw_proof, confirm_contact,
	publish_cryptogram;
static memory_step read_fuses, take_fuses, blow_fuse, send_blow, read_back;

static bool is_153(const struct chip *chip)
{
	return chip->family == &family_at88sc153;
}

/* ---- Addresses ---- */

/* The fuse byte follows the configuration: the AT88SC153's "zone 4", the AT88SC1608's 0x80. */
static uint32_t fuse_address(const struct chip *chip)
{
	return chip_memory_end(chip, chip->size);
}

static void locate_153(const struct chip *chip, uint32_t address, struct instruction *instruction)
{
	instruction->ins += address / 64;
	instruction->p1 = 0;
	instruction->p2 = address % 64;
}

static void locate_1608(const struct chip *chip, uint32_t address, struct instruction *instruction)
{
	instruction->ins += address / chip->size;
	instruction->p1 = address % chip->size / 256;
}

/* ---- Access rules ---- */

static size_t user_zone_count(const struct memory_operation *op)
{
	return op->chip->size / op->family->bank_size;
}

static uint8_t rules_at(const struct memory_operation *op, uint32_t address)
{
	uint8_t known = is_153(op->chip) ? 0xFF : ~(AUTHENTICATION_TO_WRITE | WRITE_LOCKS);

	return address < op->chip->size ? ~op->access[address / op->family->bank_size] & known : 0;
}

static unsigned password_set_at(const struct memory_operation *op, uint32_t address)
{
	uint8_t access = op->access[address / op->family->bank_size];

	return is_153(op->chip) ? access >> 3 & 1 : access >> 2 & 7;
}

static uint32_t code_bit(const struct chip *chip, const char *name)
{
	return 1U << (chip_find_code(chip, name) - chip->codes);
}

static bool is_authenticated(const struct memory_operation *op)
{
	return op->card->power.memory.open_codes & code_bit(op->chip, "seed");
}

static bool has_password(const struct memory_operation *op, const char *kind, uint32_t address)
{
	char name[16];

	snprintf(name, sizeof(name), "%s%u", kind, password_set_at(op, address));
	return op->card->power.memory.open_codes & code_bit(op->chip, name);
}

static enum step survey(struct memory_operation *op)
{
	/* The registers follow the header. */
	const struct chip_zone *access = chip_zone_at(op->chip, op->chip->size) + 1;

	return memory_fetch(op, access->offset, user_zone_count(op), op->access, take_access);
}

/* A zone with write locks takes one byte from each write. */
static enum step take_access(struct memory_operation *op)
{
	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++)
		if (rules_at(op, address) & WRITE_LOCKS)
			op->page_size = 1;
	return memory_return(op);
}

/*
 * A refused read returns zeros or the fuse byte. A zone counts as hidden only if its rules close it
 * and it shows that filler, because the register's layout is unconfirmed and a password may have
 * come in a raw APDU.
 */
static bool hides(const struct memory_operation *op, uint32_t address)
{
	uint8_t rules = rules_at(op, address);
	bool closed = ((rules & AUTHENTICATION) && !is_authenticated(op)) ||
	              ((rules & READ_PASSWORD) && !has_password(op, "read", address) &&
	               !has_password(op, "write", address));

	return closed && memory_shows_filler(op, chip_zone_at(op->chip, address));
}

/* In a zone with write locks, bit N of a page's first byte locks the page's byte N. */
static uint8_t lock_bits(const struct memory_operation *op, uint32_t address)
{
	return (rules_at(op, address) & WRITE_LOCKS) && address % op->chip->page_size == 0 ? 0xFF
	                                                                                   : 0;
}

static enum memory_cause foresee(const struct memory_operation *op, uint32_t address, uint8_t value)
{
	uint32_t in_page = address % op->chip->page_size, page = address - in_page;
	uint8_t rules = rules_at(op, address), old = memory_byte(op, address);

	if (value == old || hides(op, address))
		return CAUSE_NONE;
	if ((rules & WRITE_LOCKS) && page >= op->request.offset &&
	    !(memory_byte(op, page) >> in_page & 1))
		return CAUSE_PROTECTED;
	/* Such a write would leave neither the old byte nor the new one. */
	if ((value & ~old) && ((rules & PROGRAM_ONLY) || lock_bits(op, address)))
		return CAUSE_NEEDS_ERASE;
	return CAUSE_NONE;
}

static enum step renew(struct memory_operation *op)
{
	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++)
		if (rules_at(op, address) & (PROGRAM_ONLY | WRITE_LOCKS))
			return memory_fail(
				op, ERROR_NOT_SUPPORTED,
				"the zone \"%s\" is program-only or has write locks, so it "
				"cannot keep a record; choose another zone",
				chip_zone_at(op->chip, address)->name);
	return memory_return(op);
}

static enum memory_cause explain(const struct memory_operation *op, uint32_t address)
{
	uint8_t rules = rules_at(op, address);

	if (address >= op->chip->size)
		return op->card->power.memory.open_codes & code_bit(op->chip, "") ? CAUSE_PROTECTED
		                                                                  : CAUSE_NO_CODE;
	if (rules & READ_ONLY)
		return CAUSE_PROTECTED;
	if (((rules & (AUTHENTICATION | AUTHENTICATION_TO_WRITE)) && !is_authenticated(op)) ||
	    ((rules & (WRITE_PASSWORD | READ_PASSWORD)) && !has_password(op, "write", address)))
		return CAUSE_NO_CODE;
	return rules & WRITE_LOCKS ? CAUSE_PROTECTED : CAUSE_MISMATCH;
}

static void describe_need(char *text, size_t size, const char *kind, unsigned set, bool password,
                          bool seed)
{
	if (password)
		snprintf(text, size, "needs %s%u%s", kind, set, seed ? " and seed" : "");
	else
		snprintf(text, size, "%s", seed ? "needs seed" : "is free");
}

static void describe_zone(struct memory_operation *op, const struct chip_zone *zone)
{
	uint8_t rules = rules_at(op, zone->offset);
	unsigned set = password_set_at(op, zone->offset);
	char reading[32], writing[32];

	describe_need(reading, sizeof(reading), "read", set, rules & READ_PASSWORD,
	              rules & AUTHENTICATION);
	describe_need(writing, sizeof(writing), "write", set, rules & WRITE_PASSWORD,
	              rules & (AUTHENTICATION | AUTHENTICATION_TO_WRITE));
	memory_add_rule(op, "%s: reading %s; writing %s%s%s", zone->name, reading,
	                rules & READ_ONLY ? "is forbidden" : writing,
	                rules & PROGRAM_ONLY ? "; bits can only be cleared" : "",
	                rules & WRITE_LOCKS ? "; each page has write locks" : "");
}

static enum step inspect(struct memory_operation *op)
{
	for (size_t i = 0; i < user_zone_count(op); i++)
		describe_zone(op, &op->chip->zones[i]);
	return read_fuses(op);
}

/* ---- Passwords, and authentication from the seed ---- */

static enum step fetch_cryptogram(struct memory_operation *op, memory_step *then)
{
	return memory_fetch(op, op->code->address - SEED_TO_CRYPTOGRAM, CIPHER_BLOCK_SIZE,
	                    op->scratch, then);
}

static enum step send_block(struct memory_operation *op, uint8_t ins, const uint8_t *block,
                            memory_step *then)
{
	return memory_send(
		op,
		(struct instruction){
			.ins = ins, .data = block, .size = CIPHER_BLOCK_SIZE, .commits = true },
		then);
}

static enum step present(struct memory_operation *op)
{
	if (op->code->selector != SEED_SELECTOR)
		return send_password(op);
	return fetch_cryptogram(op, compute_proofs);
}

static enum step send_password(struct memory_operation *op)
{
	struct instruction instruction = {
		.ins = INS_PRESENT_CODE, .data = op->scratch, .commits = true, .any_status = true
	};

	if (is_153(op->chip))
		instruction.p2 = op->code->selector;
	else
		op->scratch[instruction.size++] = op->code->selector;
	memcpy(op->scratch + instruction.size, op->secret, op->code->size);
	instruction.size += op->code->size;

	/* One password is active at a time. */
	op->card->power.memory.open_codes &= code_bit(op->chip, "seed");
	return memory_send(op, instruction, memory_judge_by_status);
}

static enum step compute_proofs(struct memory_operation *op)
{
	cipher_authenticate(op->secret, op->scratch, op->request.random, op->host_proof,
	                    op->card_proof);
	op->card->power.memory.open_codes &= ~code_bit(op->chip, "seed");
	return send_block(op, INS_AUTHENTICATE, op->request.random, send_proof);
}

static enum step send_proof(struct memory_operation *op)
{
	return send_block(op, INS_VERIFY_AUTHENTICATION, op->host_proof, read_attempts);
}

static enum step read_attempts(struct memory_operation *op)
{
	return memory_fetch(op, op->code->counter, 1, op->scratch, judge_attempts);
}

static enum step judge_attempts(struct memory_operation *op)
{
	op->accepted = memory_note_tries(op, op->scratch[0]);
	if (!op->accepted)
		return memory_return(op);
	return fetch_cryptogram(op, op->secret ? judge_card : memory_return);
}

/* The AT88SC153 keeps its try counter in the cryptogram's first byte. */
static enum step judge_card(struct memory_operation *op)
{
	size_t first = is_153(op->chip) ? 1 : 0;

	if (memcmp(op->scratch + first, op->card_proof + first, CIPHER_BLOCK_SIZE - first) == 0)
		return memory_return(op);
	memory_settle(op);
	return memory_fail(op, ERROR_WRONG_CHIP,
	                   "the card claims to accept the seed, but cannot prove that it knows it; "
	                   "do not trust it");
}

/* ---- Authentication with the client's own challenge and proof ---- */

static enum step authenticate(struct memory_operation *op)
{
	op->code = chip_find_code(op->chip, "seed");
	op->secret = NULL;
	if (op->request.data.size)
		return memory_call(op, memory_read_tries, send_raw_challenge);
	return send_raw_proof(op);
}

static enum step send_raw_challenge(struct memory_operation *op)
{
	if (!memory_may_try(op, *memory_tries(op), op->code->name))
		return STEP_FAILED;
	*memory_tries(op) = TRIES_UNKNOWN;
	op->card->power.memory.open_codes &= ~code_bit(op->chip, "seed");
	return send_block(op, INS_AUTHENTICATE, op->request.data.data,
	                  op->request.proof.size ? send_raw_proof : await_proof);
}

static enum step await_proof(struct memory_operation *op)
{
	memory_settle(op);
	return memory_read_tries(op);
}

static enum step send_raw_proof(struct memory_operation *op)
{
	memory_expose_secret(op);
	memcpy(op->host_proof, op->request.proof.data, CIPHER_BLOCK_SIZE);
	return memory_call(op, send_proof, confirm_contact);
}

static enum step confirm_contact(struct memory_operation *op)
{
	return memory_call(op, memory_prove_contact, publish_cryptogram);
}

static enum step publish_cryptogram(struct memory_operation *op)
{
	if (op->accepted)
		op->result.data = (struct memory_bytes){ op->scratch, CIPHER_BLOCK_SIZE };
	return memory_judge_code(op);
}

static bool check(const struct memory_request *request, struct failure *failure)
{
	size_t challenge = request->data.size, proof = request->proof.size;

	if (request->action != MEMORY_AUTHENTICATE)
		return true;
	if ((challenge && challenge != CIPHER_BLOCK_SIZE) ||
	    (proof && proof != CIPHER_BLOCK_SIZE) || challenge + proof == 0 ||
	    request->second_key || request->chained || request->clocks)
		return memory_refuse(
			failure, ERROR_INVALID,
			"the %s takes a challenge of 8 bytes, a proof of 8 bytes, or both, "
			"and no other setting",
			request->chip->name);
	return true;
}

/* ---- Fuses ---- */

static enum step read_fuses(struct memory_operation *op)
{
	return memory_fetch(op, fuse_address(op->chip), 1, op->scratch, take_fuses);
}

static enum step take_fuses(struct memory_operation *op)
{
	memory_note_fuses(op, 0);
	return memory_return(op);
}

static enum step blow_fuse(struct memory_operation *op)
{
	return memory_call(op, read_fuses, send_blow);
}

/* The AT88SC1608 blows the next fuse whatever is written, so it must be the one that was named. */
static enum step send_blow(struct memory_operation *op)
{
	const struct chip_fuse *fuse = chip_find_fuse(op->chip, op->request.name);
	uint8_t value = op->scratch[0] & FUSE_BITS & ~(1U << fuse->bit);

	if (memory_is_blown(op, fuse->name))
		return memory_return(op);
	if (fuse > op->chip->fuses && !memory_is_blown(op, fuse[-1].name))
		return memory_fail(op, ERROR_INVALID, "the fuse \"%s\" must be blown before \"%s\"",
		                   fuse[-1].name, fuse->name);
	op->result.has_fuses = false;
	return memory_send_write(op, fuse_address(op->chip), &value, 1, read_back);
}

static enum step read_back(struct memory_operation *op)
{
	return memory_call(op, read_fuses, memory_confirm_fuse);
}

#define SECURE_MEMORY_FAMILY                                                                       \
	.paged = true, .codes_coexist = true, .acknowledges = true, .hides_codes = true,           \
	.filler_bits = FUSE_BITS, .tear_size = 1, .lock_bits = lock_bits, .renew = renew,          \
	.check = check, .survey = survey, .hides = hides, .foresee = foresee, .explain = explain,  \
	.present = present, .store_code = memory_write_code, .inspect = inspect,                   \
	.blow_fuse = blow_fuse, .authenticate = authenticate

const struct chip_family family_at88sc153 = {
	.type = 3,
	.bank_size = 64,
	.locate = locate_153,
	SECURE_MEMORY_FAMILY,
};

const struct chip_family family_at88sc1608 = {
	.type = 4,
	.bank_size = 256,
	.locate = locate_1608,
	SECURE_MEMORY_FAMILY,
};
