/* Memory: turns the request into an operation on a memory card, and its result into the reply. */
#include <string.h>
#include <sys/random.h>

#include "card/memory/memory.h"
#include "server/calls/calls.h"

struct wire_result {
	Slotd__MemoryResult result;
	Slotd__MemoryTries tries[CHIP_CODES_MAX], *tries_list[CHIP_CODES_MAX];
	Slotd__MemoryFuse fuses[CHIP_FUSES_MAX], *fuse_list[CHIP_FUSES_MAX];
	char *rules[MEMORY_RULES_MAX];
	Slotd__MemoryValue value;
	Slotd__MemoryRecord record;
};

static struct memory_bytes bytes_of(ProtobufCBinaryData field)
{
	return (struct memory_bytes){ field.data, field.len };
}

static void read_write(struct memory_request *to, const Slotd__MemoryWrite *from)
{
	to->action = MEMORY_WRITE;
	if (!from)
		return;
	to->offset = from->offset;
	to->data = bytes_of(from->data);
	to->carry = from->carry;
	to->backup = from->backup;
}

static void read_action(struct memory_request *to, const Slotd__Memory *from)
{
	switch (from->action_case) {
	case SLOTD__MEMORY__ACTION_INSPECT:
		to->action = MEMORY_INSPECT;
		break;
	case SLOTD__MEMORY__ACTION_READ:
		to->action = MEMORY_READ;
		to->offset = from->read->offset;
		to->size = from->read->size;
		to->reveal_codes = from->read->reveal_codes;
		break;
	case SLOTD__MEMORY__ACTION_WRITE:
		read_write(to, from->write);
		break;
	case SLOTD__MEMORY__ACTION_WRITE_IF:
		read_write(to, from->write_if->write);
		to->expected = bytes_of(from->write_if->expected);
		break;
	case SLOTD__MEMORY__ACTION_READ_RECORD:
		to->action = MEMORY_READ_RECORD;
		to->offset = from->read_record->offset;
		to->value.size = from->read_record->size;
		break;
	case SLOTD__MEMORY__ACTION_WRITE_RECORD:
		to->action = MEMORY_WRITE_RECORD;
		to->offset = from->write_record->offset;
		to->value = bytes_of(from->write_record->data);
		to->expected = bytes_of(from->write_record->expected);
		to->checks_sequence = from->write_record->check_sequence;
		to->expected_sequence = from->write_record->expected_sequence;
		break;
	case SLOTD__MEMORY__ACTION_PROTECT:
		to->action = MEMORY_PROTECT;
		to->offset = from->protect->offset;
		to->size = from->protect->size;
		to->data = bytes_of(from->protect->expected);
		break;
	case SLOTD__MEMORY__ACTION_ERASE:
		to->action = MEMORY_ERASE;
		to->offset = from->erase->offset;
		to->data = bytes_of(from->erase->key);
		break;
	case SLOTD__MEMORY__ACTION_CHANGE_CODE:
		to->action = MEMORY_CHANGE_CODE;
		to->name = from->change_code->name;
		to->data = bytes_of(from->change_code->value);
		break;
	case SLOTD__MEMORY__ACTION_BLOW_FUSE:
		to->action = MEMORY_BLOW_FUSE;
		to->name = from->blow_fuse->name;
		break;
	case SLOTD__MEMORY__ACTION_COUNTER:
		to->action = MEMORY_COUNT;
		to->debit = from->counter->debit;
		to->start_value = from->counter->start_value;
		to->weights = from->counter->weights;
		to->weight_count = from->counter->n_weights;
		break;
	case SLOTD__MEMORY__ACTION_AUTHENTICATE:
		to->action = MEMORY_AUTHENTICATE;
		to->data = bytes_of(from->authenticate->challenge);
		to->proof = bytes_of(from->authenticate->proof);
		to->second_key = from->authenticate->second_key;
		to->chained = from->authenticate->chained;
		to->clocks = from->authenticate->clocks;
		break;
	default:
		to->action = MEMORY_PRESENT;
	}
}

static bool read_request(struct memory_request *to, const Slotd__Memory *from,
                         struct failure *failure)
{
	*to = (struct memory_request){
		.chip = chip_find(from->chip),
		.code_count = from->n_codes,
		.allow_irreversible = from->allow_irreversible,
		.allow_last_try = from->allow_last_try,
		.ignore_atr = from->ignore_atr,
	};
	read_action(to, from);
	if (!to->chip)
		return memory_refuse(failure, ERROR_INVALID,
		                     "unknown chip \"%.24s\"; 'slotctl memory chips' lists them",
		                     from->chip);
	/* An unknown action of a newer client must not be taken for "none", which would succeed. */
	if (to->action == MEMORY_PRESENT && from->base.n_unknown_fields > 0)
		return memory_refuse(failure, ERROR_NOT_SUPPORTED,
		                     "this daemon does not know that memory action; upgrade it");
	if (from->action_case == SLOTD__MEMORY__ACTION_WRITE_IF && to->expected.size == 0)
		return memory_refuse(failure, ERROR_INVALID, "say which bytes are expected");
	if (from->n_codes > MEMORY_CODES_MAX)
		return memory_refuse(failure, ERROR_INVALID, "give at most %d codes",
		                     MEMORY_CODES_MAX);
	for (size_t i = 0; i < from->n_codes; i++)
		to->codes[i] = (struct memory_secret){ from->codes[i]->name,
			                               bytes_of(from->codes[i]->value) };
	if (memory_request_needs_random(to) &&
	    getrandom(to->random, sizeof(to->random), GRND_NONBLOCK) != sizeof(to->random))
		return memory_refuse(
			failure, ERROR_LIMIT,
			"the kernel has no random numbers for a challenge yet; try again");
	return memory_check_request(to, failure);
}

/* Presenting a code counts as writing, as it can cost a try; the last try can cost the card. */
static unsigned rights_for(const struct memory_request *memory)
{
	if (!memory_request_writes(memory))
		return RIGHT_TRANSMIT;
	return RIGHT_WRITE_MEMORY |
	       (memory->allow_irreversible || memory->allow_last_try ? RIGHT_IRREVERSIBLE : 0);
}

static void describe_tries(struct wire_result *wire, const struct memory_operation *op)
{
	wire->result.tries = wire->tries_list;
	for (size_t i = 0; op->chip->codes[i].name; i++) {
		if (op->result.tries[i] == TRIES_UNKNOWN)
			continue;
		slotd__memory_tries__init(&wire->tries[i]);
		wire->tries[i].code = (char *)op->chip->codes[i].name;
		wire->tries[i].left = op->result.tries[i];
		wire->tries_list[wire->result.n_tries++] = &wire->tries[i];
	}
}

static void describe_fuses(struct wire_result *wire, const struct memory_operation *op)
{
	wire->result.fuses = wire->fuse_list;
	for (size_t i = 0; op->result.has_fuses && op->chip->fuses[i].name; i++) {
		slotd__memory_fuse__init(&wire->fuses[i]);
		wire->fuses[i].name = (char *)op->chip->fuses[i].name;
		wire->fuses[i].blown = op->result.blown[i];
		wire->fuse_list[wire->result.n_fuses++] = &wire->fuses[i];
	}
}

static void describe_value(struct wire_result *wire, const struct memory_result *result)
{
	if (!result->has_value)
		return;
	slotd__memory_value__init(&wire->value);
	wire->value.before = result->value_before;
	wire->value.now = result->value_now;
	wire->value.at_least = result->value_at_least;
	wire->result.value = &wire->value;
}

static void describe_record(struct wire_result *wire, const struct memory_operation *op)
{
	if (!op->result.has_record)
		return;
	slotd__memory_record__init(&wire->record);
	wire->record.sequence = op->result.sequence;
	wire->record.area_size = op->request.size;
	wire->record.update = (Slotd__MemoryRecord__Update)op->result.update;
	wire->result.record = &wire->record;
}

static void describe_result(struct wire_result *wire, struct memory_operation *op)
{
	struct memory_result *from = &op->result;
	Slotd__MemoryResult *to = &wire->result;

	slotd__memory_result__init(to);
	to->offset = op->request.offset;
	to->data = (ProtobufCBinaryData){ from->data.size, (uint8_t *)from->data.data };
	to->protected_bitmap =
		(ProtobufCBinaryData){ from->protected_size, from->protected_bitmap };
	to->hidden_bitmap = (ProtobufCBinaryData){ from->hidden_size, from->hidden_bitmap };
	to->done = from->done;
	to->uncertain = from->uncertain;
	to->skipped = from->skipped;
	to->cause = (Slotd__MemoryResult__Cause)from->cause;
	to->bad_address = from->bad_address;
	to->rules = wire->rules;
	for (size_t i = 0; i < from->rule_count; i++)
		to->rules[to->n_rules++] = from->rules[i];
	describe_tries(wire, op);
	describe_fuses(wire, op);
	describe_value(wire, from);
	describe_record(wire, op);
}

static void reply_result(struct request *request)
{
	struct memory_operation *op = request->state;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	struct wire_result wire;

	if (request->job.failure.code)
		memory_describe_progress(op, &request->job.failure);
	describe_result(&wire, op);
	reply.result_case = SLOTD__REPLY__RESULT_MEMORY;
	reply.memory = &wire.result;
	request_reply(request, &reply);
}

static void refuse_reader(struct request *request, const struct slot *slot, const struct chip *chip)
{
	bool elsewhere = memory_reader_supports(slot->card.reader->model, 0, chip);

	request_fail(request, ERROR_NOT_SUPPORTED, "the %s is not supported by %sthe %s; use %s",
	             chip->name, elsewhere ? "this slot of " : "", slot->view.reader->name,
	             elsewhere ? "its first slot" : "an ACR38x or an ACR33U");
}

/* A waiter can get the holder evicted, so a request that is certain to fail must not wait. */
static bool suits_present_card(const struct request *request, const struct slot *slot,
                               const struct memory_request *memory, struct failure *failure)
{
	const struct slot_view *view = &slot->view;
	uint64_t named = request->message->card_id;
	struct atr atr;

	if (view->state != CARD_READY || view->memory_card || request->message->transaction ||
	    (named && named != view->card_id) || atr_parse(&atr, view->atr, view->atr_size))
		return true;
	return memory_check_atr(memory, &atr, failure);
}

void call_memory(struct request *request)
{
	struct failure failure = { 0 };
	struct memory_request memory;
	struct memory_operation *op;
	struct slot *slot;

	if (!read_request(&memory, request->message->memory, &failure)) {
		request_fail(request, failure.code, "%s", failure.message);
		return;
	}
	slot = request_find_card_slot(request, RIGHT_TRANSMIT);
	if (!slot || !request_check_rights(request, slot->view.name, rights_for(&memory)))
		return;
	if (!memory_reader_supports(slot->card.reader->model, slot->card.slot_index, memory.chip)) {
		refuse_reader(request, slot, memory.chip);
		return;
	}
	if (!suits_present_card(request, slot, &memory, &failure)) {
		request_fail(request, failure.code, "%s", failure.message);
		return;
	}
	op = request_allocate_state(request, memory_operation_size(&memory), NULL);
	if (!op)
		return;
	memory_operation_init(op, &slot->card, &memory);
	request->job.needs_card = true;
	request->job.operation = &op->operation;
	request_submit(request, reply_result);
}
