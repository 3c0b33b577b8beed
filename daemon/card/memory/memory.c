/* The course of every operation: select the chip, present the codes, run the action. */
#include "base/list.h"
#include "card/memory/family.h"

#include <stdio.h>
#include <string.h>

static memory_step present_codes, run_action, confirm_contact, finish;

static const char *const action_names[] = {
	[MEMORY_PROTECT] = "protection bits",
	[MEMORY_ERASE] = "erase command; write FF instead",
	[MEMORY_CHANGE_CODE] = "command to change its code",
	[MEMORY_BLOW_FUSE] = "fuse that a reader can blow",
	[MEMORY_COUNT] = "prepaid counter",
	[MEMORY_AUTHENTICATE] = "authentication",
	[MEMORY_READ_RECORD] = "rewritable bytes for a record",
	[MEMORY_WRITE_RECORD] = "rewritable bytes for a record",
};

/* NULL if the family lacks the action. */
static memory_step *routine_for(const struct chip_family *family, enum memory_action action)
{
	switch (action) {
	case MEMORY_PRESENT:
		return memory_return;
	case MEMORY_INSPECT:
		return memory_inspect;
	case MEMORY_READ:
		return memory_read;
	case MEMORY_WRITE:
		return family->write ? family->write : memory_write;
	case MEMORY_PROTECT:
		return family->protect;
	case MEMORY_ERASE:
		return family->erase;
	case MEMORY_CHANGE_CODE:
		return family->store_code ? memory_change_code : NULL;
	case MEMORY_BLOW_FUSE:
		return family->blow_fuse;
	case MEMORY_COUNT:
		return family->count;
	case MEMORY_AUTHENTICATE:
		return family->authenticate;
	case MEMORY_READ_RECORD:
		return family->tear_size ? memory_read_record : NULL;
	case MEMORY_WRITE_RECORD:
		return family->tear_size ? memory_write_record : NULL;
	}
	return NULL;
}

bool memory_check_request(struct memory_request *request, struct failure *failure)
{
	if (!routine_for(request->chip->family, request->action))
		return memory_refuse(failure, ERROR_NOT_SUPPORTED, "the %s has no %s",
		                     request->chip->name, action_names[request->action]);
	return memory_check_arguments(request, failure);
}

static enum step step(struct operation *operation, const struct reader_reply *in)
{
	struct memory_operation *op = container_of(operation, struct memory_operation, operation);

	return in ? memory_receive(op, in) : memory_call(op, memory_select, present_codes);
}

static enum step present_codes(struct memory_operation *op)
{
	return memory_call(op, memory_present_codes, run_action);
}

static enum step run_action(struct memory_operation *op)
{
	return memory_call(op, routine_for(op->family, op->request.action), confirm_contact);
}

/* Protection bits, tries and certificates may also have been read from an idle line. */
static enum step confirm_contact(struct memory_operation *op)
{
	return memory_call(op, op->family->acknowledges ? NULL : memory_prove_contact, finish);
}

static enum step finish(struct memory_operation *op)
{
	op->result.cause = CAUSE_NONE;
	op->result.bad_address = 0;
	return STEP_DONE;
}

/* The word for what the action does to its range, or NULL if it changes none. */
static const char *participle(enum memory_action action)
{
	return action == MEMORY_WRITE     ? "written"
	       : action == MEMORY_PROTECT ? "protected"
	       : action == MEMORY_ERASE   ? "erased"
	                                  : NULL;
}

size_t memory_operation_size(const struct memory_request *request)
{
	return sizeof(struct memory_operation) +
	       (size_t)request->size * (request->action == MEMORY_WRITE_RECORD ? 2 : 1);
}

void memory_operation_init(struct memory_operation *op, struct card *card,
                           const struct memory_request *request)
{
	op->operation.step = step;
	op->request = *request;
	op->card = card;
	op->chip = request->chip;
	op->family = request->chip->family;
	op->page_size = request->chip->page_size;
	for (size_t i = 0; i < CHIP_CODES_MAX; i++)
		op->result.tries[i] = TRIES_UNKNOWN;
	if (participle(request->action)) {
		op->result.cause = CAUSE_INTERRUPTED;
		op->result.bad_address = request->offset;
	}
}

static void describe_range(const struct memory_operation *op, char *text, size_t size)
{
	const struct memory_result *result = &op->result;
	int length = snprintf(text, size, "; %u of %u bytes %s", result->done, op->request.size,
	                      participle(op->request.action));

	if (result->uncertain)
		snprintf(text + length, size - length, ", and %u from 0x%X may hold anything",
		         result->uncertain, op->request.offset + result->done);
	else if (result->cause == CAUSE_INTERRUPTED && result->done < op->request.size)
		snprintf(text + length, size - length, ", stopped at 0x%X", result->bad_address);
}

static void describe_debit(const struct memory_result *result, char *text, size_t size)
{
	if (result->value_at_least == result->value_now)
		snprintf(text, size, "; the counter went from %u to %u", result->value_before,
		         result->value_now);
	else
		snprintf(text, size, "; the counter held %u, and now holds between %u and %u",
		         result->value_before, result->value_at_least, result->value_now);
}

/* Reports what became of the record's value. The caller has no use for a count of bytes. */
static const char *conclude_update(struct memory_operation *op, const struct failure *failure)
{
	struct memory_result *result = &op->result;

	result->done = result->uncertain = 0;
	if (!op->changed)
		return "";
	if (result->update == UPDATE_DONE)
		return "; the record has the new value";
	if (failure->code == ERROR_NOT_WRITTEN && !op->record.was_damaged)
		return "; the record is as it was";
	result->update = UPDATE_UNKNOWN;
	if (op->record.was_damaged)
		return "; the area has the new value or no valid record";
	return "; the record has the old value or the new one";
}

void memory_describe_progress(struct memory_operation *op, struct failure *failure)
{
	char text[96] = "";
	size_t at;

	if (participle(op->request.action) && (op->changed || failure->code == ERROR_NOT_WRITTEN))
		describe_range(op, text, sizeof(text));
	else if (op->request.action == MEMORY_WRITE_RECORD && op->result.has_record)
		snprintf(text, sizeof(text), "%s", conclude_update(op, failure));
	else if (op->request.action == MEMORY_COUNT && op->changed)
		describe_debit(&op->result, text, sizeof(text));
	else if (op->request.action == MEMORY_CHANGE_CODE && op->changed &&
	         failure->code != ERROR_NOT_WRITTEN)
		snprintf(text, sizeof(text),
		         "; the code may be the old one, the new one, or partly erased to FF");
	else if (op->code && failure->outcome == OUTCOME_UNKNOWN &&
	         op->result.tries[op->code - op->chip->codes] == TRIES_UNKNOWN)
		snprintf(text, sizeof(text), "; a try may be spent");

	/* If both do not fit, the message is cut short, and the card's state is kept whole. */
	at = smaller(strlen(failure->message), sizeof(failure->message) - strlen(text) - 1);
	memcpy(failure->message + at, text, strlen(text) + 1);
}
