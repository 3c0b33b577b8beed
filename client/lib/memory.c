/* Operations on memory cards. */
#include "frame.h"
#include "slot.h"

/* The bitmaps are read through functions, so they stay out of the public struct. */
struct memory_result {
	struct slotd_memory_result public;
	const Slotd__MemoryResult *wire;
};

static const void *convert_tries(struct result *result, const void *wire)
{
	const Slotd__MemoryTries *from = wire;
	struct slotd_memory_tries tries = { from->code, from->left };

	return RESULT_ADD(result, tries);
}

static const void *convert_fuse(struct result *result, const void *wire)
{
	const Slotd__MemoryFuse *from = wire;
	struct slotd_memory_fuse fuse = { from->name, from->blown };

	return RESULT_ADD(result, fuse);
}

static const void *convert_value(struct result *result, const Slotd__MemoryValue *from)
{
	struct slotd_memory_value value = { from->before, from->now, from->at_least };

	return RESULT_ADD(result, value);
}

static const void *convert_record(struct result *result, const Slotd__MemoryRecord *from)
{
	struct slotd_memory_record record = { from->sequence, from->area_size,
		                              (enum slotd_record_update)from->update };

	return RESULT_ADD(result, record);
}

static const void *convert_memory_result(struct result *result, const void *wire)
{
	const Slotd__MemoryResult *from = wire;
	struct memory_result memory = { .wire = from };

	memory.public = (struct slotd_memory_result){
		.offset = from->offset,
		.data = bytes_from_wire(from->data),
		.size = from->data.len,
		.done = from->done,
		.uncertain = from->uncertain,
		.skipped = from->skipped,
		.cause = (enum slotd_memory_cause)from->cause,
		.bad_address = from->bad_address,
		.tries = result_add_array(result, from->tries, from->n_tries, convert_tries),
		.tries_count = from->n_tries,
		.fuses = result_add_array(result, from->fuses, from->n_fuses, convert_fuse),
		.fuse_count = from->n_fuses,
		.rules = (const char *const *)from->rules,
		.rule_count = from->n_rules,
		.value = from->value ? convert_value(result, from->value) : NULL,
		.record = from->record ? convert_record(result, from->record) : NULL,
	};
	return RESULT_ADD(result, memory);
}

const struct slotd_memory_result *
slotd_request_get_memory_result(const struct slotd_request *request)
{
	return request_value(request, convert_memory_result);
}

static bool bitmap_has(ProtobufCBinaryData bitmap, uint32_t offset, uint32_t address)
{
	uint32_t index = address - offset;

	return address >= offset && index / 8 < bitmap.len &&
	       (bitmap.data[index / 8] >> index % 8 & 1);
}

bool slotd_memory_is_protected(const struct slotd_memory_result *result, uint32_t address)
{
	const Slotd__MemoryResult *wire = ((const struct memory_result *)result)->wire;

	return bitmap_has(wire->protected_bitmap, wire->offset, address);
}

bool slotd_memory_is_hidden(const struct slotd_memory_result *result, uint32_t address)
{
	const Slotd__MemoryResult *wire = ((const struct memory_result *)result)->wire;

	return bitmap_has(wire->hidden_bitmap, wire->offset, address);
}

static bool borrow_bytes(ProtobufCBinaryData *field, const void *data, size_t size)
{
	*field = (ProtobufCBinaryData){ size, (uint8_t *)data };
	return (data || size == 0) && size <= FRAME_BODY_MAX;
}

static bool borrow_code(Slotd__MemoryCode *code, const struct slotd_memory_code *secret)
{
	slotd__memory_code__init(code);
	if (secret && secret->name)
		code->name = (char *)secret->name;
	return secret && borrow_bytes(&code->value, secret->value, secret->size);
}

static struct slotd_request *refuse_bytes(struct slotd_slot *slot)
{
	return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
	                      "the data, code or key is NULL or far too long");
}

/* `flags` must no longer hold the flags that are specific to the action. */
static struct slotd_request *memory_start(struct slotd_slot *slot, const struct slotd_memory *card,
                                          const Slotd__Memory *action, unsigned flags)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_MEMORY,
		.convert = convert_memory_result,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Memory memory = *action;
	Slotd__MemoryCode codes[SLOTD_MEMORY_CODES_MAX], *code_list[SLOTD_MEMORY_CODES_MAX];

	if (flags & ~(SLOTD_MEMORY_IRREVERSIBLE | SLOTD_MEMORY_LAST_TRY | SLOTD_MEMORY_IGNORE_ATR))
		return request_refuse_flags(slot->slotd);
	if (!card || !card->chip || card->code_count > SLOTD_MEMORY_CODES_MAX)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
		                      "name a chip, and give at most 4 codes");
	for (size_t i = 0; i < card->code_count; i++) {
		if (!card->codes || !borrow_code(&codes[i], &card->codes[i]))
			return refuse_bytes(slot);
		code_list[i] = &codes[i];
	}
	memory.chip = (char *)card->chip;
	memory.codes = code_list;
	memory.n_codes = card->code_count;
	memory.allow_irreversible = !!(flags & SLOTD_MEMORY_IRREVERSIBLE);
	memory.allow_last_try = !!(flags & SLOTD_MEMORY_LAST_TRY);
	memory.ignore_atr = !!(flags & SLOTD_MEMORY_IGNORE_ATR);
	wire.call_case = SLOTD__REQUEST__CALL_MEMORY;
	wire.memory = &memory;
	return slot_start(slot, &call, &wire);
}

struct slotd_request *slotd_memory_present_code_async(struct slotd_slot *slot,
                                                      const struct slotd_memory *card,
                                                      unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;

	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_present_code(struct slotd_slot *slot, const struct slotd_memory *card,
                                          unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_memory_present_code_async(slot, card, flags), ret);
}

struct slotd_request *slotd_memory_inspect_async(struct slotd_slot *slot,
                                                 const struct slotd_memory *card, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryInspect inspect = SLOTD__MEMORY_INSPECT__INIT;

	memory.action_case = SLOTD__MEMORY__ACTION_INSPECT;
	memory.inspect = &inspect;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_inspect(struct slotd_slot *slot, const struct slotd_memory *card,
                                     unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_memory_inspect_async(slot, card, flags), ret);
}

struct slotd_request *slotd_memory_read_async(struct slotd_slot *slot,
                                              const struct slotd_memory *card, uint32_t offset,
                                              uint32_t size, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryRead read = SLOTD__MEMORY_READ__INIT;

	read.offset = offset;
	read.size = size;
	read.reveal_codes = !!(flags & SLOTD_MEMORY_REVEAL_CODES);
	memory.action_case = SLOTD__MEMORY__ACTION_READ;
	memory.read = &read;
	return memory_start(slot, card, &memory, flags & ~SLOTD_MEMORY_REVEAL_CODES);
}

enum slotd_code slotd_memory_read(struct slotd_slot *slot, const struct slotd_memory *card,
                                  uint32_t offset, uint32_t size, unsigned flags,
                                  const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_memory_read_async(slot, card, offset, size, flags),
	                   ret);
}

#define WRITE_MODES (SLOTD_MEMORY_CARRY | SLOTD_MEMORY_BACKUP)

static bool borrow_write(Slotd__MemoryWrite *write, uint32_t offset, const void *data, size_t size,
                         unsigned flags)
{
	write->offset = offset;
	write->carry = !!(flags & SLOTD_MEMORY_CARRY);
	write->backup = !!(flags & SLOTD_MEMORY_BACKUP);
	return borrow_bytes(&write->data, data, size);
}

struct slotd_request *slotd_memory_write_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *data, size_t size, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryWrite write = SLOTD__MEMORY_WRITE__INIT;

	if (!borrow_write(&write, offset, data, size, flags))
		return refuse_bytes(slot);
	memory.action_case = SLOTD__MEMORY__ACTION_WRITE;
	memory.write = &write;
	return memory_start(slot, card, &memory, flags & ~WRITE_MODES);
}

enum slotd_code slotd_memory_write(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *data, size_t size, unsigned flags,
                                   const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd,
	                   slotd_memory_write_async(slot, card, offset, data, size, flags), ret);
}

struct slotd_request *slotd_memory_write_if_async(struct slotd_slot *slot,
                                                  const struct slotd_memory *card, uint32_t offset,
                                                  const void *data, size_t size,
                                                  const void *expected, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryWriteIf write_if = SLOTD__MEMORY_WRITE_IF__INIT;
	Slotd__MemoryWrite write = SLOTD__MEMORY_WRITE__INIT;

	if (!borrow_write(&write, offset, data, size, flags) ||
	    !borrow_bytes(&write_if.expected, expected, size))
		return refuse_bytes(slot);
	write_if.write = &write;
	memory.action_case = SLOTD__MEMORY__ACTION_WRITE_IF;
	memory.write_if = &write_if;
	return memory_start(slot, card, &memory, flags & ~WRITE_MODES);
}

enum slotd_code slotd_memory_write_if(struct slotd_slot *slot, const struct slotd_memory *card,
                                      uint32_t offset, const void *data, size_t size,
                                      const void *expected, unsigned flags,
                                      const struct slotd_memory_result **ret)
{
	return request_run(
		slot->slotd,
		slotd_memory_write_if_async(slot, card, offset, data, size, expected, flags), ret);
}

struct slotd_request *slotd_record_read_async(struct slotd_slot *slot,
                                              const struct slotd_memory *card, uint32_t offset,
                                              size_t size, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryReadRecord read = SLOTD__MEMORY_READ_RECORD__INIT;

	read.offset = offset;
	read.size = size < UINT32_MAX ? size : UINT32_MAX;
	memory.action_case = SLOTD__MEMORY__ACTION_READ_RECORD;
	memory.read_record = &read;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_record_read(struct slotd_slot *slot, const struct slotd_memory *card,
                                  uint32_t offset, size_t size, unsigned flags,
                                  const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_record_read_async(slot, card, offset, size, flags),
	                   ret);
}

struct slotd_request *slotd_record_write_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *value, size_t size, const void *expected,
                                               const uint32_t *expected_sequence, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryWriteRecord write = SLOTD__MEMORY_WRITE_RECORD__INIT;

	if (!borrow_bytes(&write.data, value, size) ||
	    (expected && !borrow_bytes(&write.expected, expected, size)))
		return refuse_bytes(slot);
	write.offset = offset;
	write.check_sequence = expected_sequence != NULL;
	write.expected_sequence = expected_sequence ? *expected_sequence : 0;
	memory.action_case = SLOTD__MEMORY__ACTION_WRITE_RECORD;
	memory.write_record = &write;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_record_write(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *value, size_t size,
                                   const void *expected, const uint32_t *expected_sequence,
                                   unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd,
	                   slotd_record_write_async(slot, card, offset, value, size, expected,
	                                            expected_sequence, flags),
	                   ret);
}

struct slotd_request *slotd_memory_protect_async(struct slotd_slot *slot,
                                                 const struct slotd_memory *card, uint32_t offset,
                                                 uint32_t size, const void *expected,
                                                 unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryProtect protect = SLOTD__MEMORY_PROTECT__INIT;

	if (expected && !borrow_bytes(&protect.expected, expected, size))
		return refuse_bytes(slot);
	protect.offset = offset;
	protect.size = size;
	memory.action_case = SLOTD__MEMORY__ACTION_PROTECT;
	memory.protect = &protect;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_protect(struct slotd_slot *slot, const struct slotd_memory *card,
                                     uint32_t offset, uint32_t size, const void *expected,
                                     unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd,
	                   slotd_memory_protect_async(slot, card, offset, size, expected, flags),
	                   ret);
}

struct slotd_request *slotd_memory_erase_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *key, size_t key_size, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryErase erase = SLOTD__MEMORY_ERASE__INIT;

	if (!borrow_bytes(&erase.key, key, key_size))
		return refuse_bytes(slot);
	erase.offset = offset;
	memory.action_case = SLOTD__MEMORY__ACTION_ERASE;
	memory.erase = &erase;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_erase(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *key, size_t key_size,
                                   unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd,
	                   slotd_memory_erase_async(slot, card, offset, key, key_size, flags), ret);
}

struct slotd_request *slotd_memory_change_code_async(struct slotd_slot *slot,
                                                     const struct slotd_memory *card,
                                                     const struct slotd_memory_code *new_code,
                                                     unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryCode code = SLOTD__MEMORY_CODE__INIT;

	if (!borrow_code(&code, new_code))
		return refuse_bytes(slot);
	memory.action_case = SLOTD__MEMORY__ACTION_CHANGE_CODE;
	memory.change_code = &code;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_change_code(struct slotd_slot *slot, const struct slotd_memory *card,
                                         const struct slotd_memory_code *new_code, unsigned flags,
                                         const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_memory_change_code_async(slot, card, new_code, flags),
	                   ret);
}

struct slotd_request *slotd_memory_blow_fuse_async(struct slotd_slot *slot,
                                                   const struct slotd_memory *card,
                                                   const char *fuse, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryFuse blow = SLOTD__MEMORY_FUSE__INIT;

	if (fuse)
		blow.name = (char *)fuse;
	memory.action_case = SLOTD__MEMORY__ACTION_BLOW_FUSE;
	memory.blow_fuse = &blow;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_blow_fuse(struct slotd_slot *slot, const struct slotd_memory *card,
                                       const char *fuse, unsigned flags,
                                       const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd, slotd_memory_blow_fuse_async(slot, card, fuse, flags), ret);
}

struct slotd_request *slotd_memory_authenticate_async(struct slotd_slot *slot,
                                                      const struct slotd_memory *card,
                                                      const void *challenge, size_t challenge_size,
                                                      const void *proof, size_t proof_size,
                                                      unsigned clocks, unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryAuthenticate authenticate = SLOTD__MEMORY_AUTHENTICATE__INIT;

	if (!borrow_bytes(&authenticate.challenge, challenge, challenge_size) ||
	    !borrow_bytes(&authenticate.proof, proof, proof_size))
		return refuse_bytes(slot);
	authenticate.second_key = !!(flags & SLOTD_MEMORY_SECOND_KEY);
	authenticate.chained = !!(flags & SLOTD_MEMORY_CHAINED);
	authenticate.clocks = clocks;
	memory.action_case = SLOTD__MEMORY__ACTION_AUTHENTICATE;
	memory.authenticate = &authenticate;
	return memory_start(slot, card, &memory,
	                    flags & ~(SLOTD_MEMORY_SECOND_KEY | SLOTD_MEMORY_CHAINED));
}

enum slotd_code slotd_memory_authenticate(struct slotd_slot *slot, const struct slotd_memory *card,
                                          const void *challenge, size_t challenge_size,
                                          const void *proof, size_t proof_size, unsigned clocks,
                                          unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(slot->slotd,
	                   slotd_memory_authenticate_async(slot, card, challenge, challenge_size,
	                                                   proof, proof_size, clocks, flags),
	                   ret);
}

struct slotd_request *slotd_memory_debit_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t amount,
                                               uint32_t start_value, const uint32_t *weights,
                                               unsigned flags)
{
	Slotd__Memory memory = SLOTD__MEMORY__INIT;
	Slotd__MemoryCounter counter = SLOTD__MEMORY_COUNTER__INIT;

	counter.debit = amount;
	counter.start_value = start_value;
	counter.weights = (uint32_t *)weights;
	counter.n_weights = weights ? SLOTD_COUNTER_STAGES : 0;
	memory.action_case = SLOTD__MEMORY__ACTION_COUNTER;
	memory.counter = &counter;
	return memory_start(slot, card, &memory, flags);
}

enum slotd_code slotd_memory_debit(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t amount, uint32_t start_value, const uint32_t *weights,
                                   unsigned flags, const struct slotd_memory_result **ret)
{
	return request_run(
		slot->slotd,
		slotd_memory_debit_async(slot, card, amount, start_value, weights, flags), ret);
}
