/*
 * Records: a value in two copies, of which an update writes one after the other.
 *
 * - A tear in the first copy leaves the other with the old value.
 * - A tear in the second leaves the first with the new value.
 * - The next update begins with the copy that is broken or stale, so it never risks the good one.
 * - The very first update begins with the upper copy. So while the lower one is blank, no update
 *   has been completed, and a broken upper copy is a torn first write, not damage.
 * - At rest both copies are alike, so damage to either cannot bring an older value back.
 */
#include "card/memory/family.h"

#include <string.h>

enum {
	LOWER_COPY,
	UPPER_COPY,
};

static memory_step read_area, find_record, report, begin_update, write_copy, first_copy_written,
	end_update;

/* Finds a copy in `area`, which is either the image or the wanted bytes. */
static uint8_t *copy_in(const struct memory_operation *op, uint8_t *area, unsigned copy)
{
	if (copy == LOWER_COPY)
		return area;
	return area + record_upper_start(op->request.offset, op->request.value.size,
	                                 chip_tear_size(op->chip));
}

static enum step read_area(struct memory_operation *op)
{
	return memory_call(op, memory_fetch_image, find_record);
}

static enum step find_record(struct memory_operation *op)
{
	size_t size = op->request.value.size;
	struct record_copy lower = record_decode(copy_in(op, op->image, LOWER_COPY), size);
	struct record_copy upper = record_decode(copy_in(op, op->image, UPPER_COPY), size);
	/* A smaller record that has replaced this one may have left its upper copy behind. */
	bool upper_counts = record_is_newer(upper, lower) && !record_is_smaller(op->image, size);
	struct record_copy found = upper_counts ? upper : lower;

	for (uint32_t address = op->request.offset; address < memory_range_end(op); address++) {
		if (!memory_is_hidden(op, address))
			continue;
		op->result.cause = CAUSE_NO_CODE;
		op->result.bad_address = address;
		return memory_fail(op, ERROR_UNREADABLE,
		                   "the zone \"%s\" may hide a record until its code is presented",
		                   chip_zone_at(op->chip, address)->name);
	}
	op->result.has_record = true;
	op->result.sequence = found.sequence;
	if (found.sequence) {
		memcpy(op->record.value, found.value, size);
		op->result.data = (struct memory_bytes){ op->record.value, size };
	}
	op->record.next_copy = upper_counts ? LOWER_COPY : UPPER_COPY;
	return memory_return(op);
}

static bool is_damaged(const struct memory_operation *op)
{
	return !op->result.sequence && !record_is_blank(op->image, op->request.value.size);
}

static enum step fail_damaged(struct memory_operation *op)
{
	uint32_t offset = op->request.offset;
	unsigned version, size;

	if (!record_is_foreign(op->image, op->request.value.size, &version, &size))
		return memory_fail(op, ERROR_BAD_RECORD,
		                   "0x%X to 0x%X holds a damaged record, or other data; check the "
		                   "offset, or write the record anew without a condition",
		                   offset, memory_range_end(op) - 1);
	if (version > 1)
		return memory_fail(op, ERROR_BAD_RECORD,
		                   "the record at 0x%X is of version %u; upgrade slotd", offset,
		                   version);
	return memory_fail(op, ERROR_BAD_RECORD,
	                   "the record at 0x%X has a value of %u bytes, not %zu; give that size",
	                   offset, size, op->request.value.size);
}

/* ---- Reading ---- */

static enum step survey_and_read(struct memory_operation *op)
{
	return memory_call(op, op->family->survey, read_area);
}

enum step memory_read_record(struct memory_operation *op)
{
	return memory_call(op, survey_and_read, report);
}

static enum step report(struct memory_operation *op)
{
	if (is_damaged(op))
		return fail_damaged(op);
	if (!op->result.sequence)
		return memory_fail(op, ERROR_NO_RECORD, "there is no record at 0x%X yet",
		                   op->request.offset);
	return memory_return(op);
}

/* ---- Updating ---- */

static bool meets_conditions(struct memory_operation *op)
{
	const struct memory_request *request = &op->request;
	struct failure *failure = &op->operation.failure;
	uint32_t sequence = op->result.sequence;

	if (request->checks_sequence && sequence != request->expected_sequence)
		return memory_refuse(
			failure, ERROR_UNEXPECTED_DATA,
			"the record's sequence number is %u, not %u; nothing was written", sequence,
			request->expected_sequence);
	if (request->expected.size && (!sequence || memcmp(op->record.value, request->expected.data,
	                                                   request->value.size) != 0))
		return memory_refuse(
			failure, ERROR_UNEXPECTED_DATA, "%s; nothing was written",
			sequence ? "the record does not have the value that was expected"
				 : "a value was expected, but there is no record yet");
	return true;
}

static bool may_replace_damage(struct memory_operation *op)
{
	unsigned version, size;

	return !record_is_foreign(op->image, op->request.value.size, &version, &size) ||
	       memory_may_lose(
		       &op->request, &op->operation.failure,
		       "the record at 0x%X, of version %u with a value of %u bytes, would be "
		       "lost",
		       op->request.offset, version, size);
}

/* Sets up a plain write of the area, with the new value in the copies `first` to `last`. */
static void want_copies(struct memory_operation *op, unsigned first, unsigned last,
                        uint32_t sequence)
{
	uint8_t *wanted = op->image + op->request.size;
	struct record_copy copy = { sequence, op->request.value.data };

	memcpy(wanted, op->image, op->request.size);
	for (unsigned i = first; i <= last; i++)
		record_encode(copy_in(op, wanted, i), copy, op->request.value.size);
	op->request.data = (struct memory_bytes){ wanted, op->request.size };
}

enum step memory_write_record(struct memory_operation *op)
{
	return memory_call(op, survey_and_read, begin_update);
}

static enum step begin_update(struct memory_operation *op)
{
	uint32_t sequence = record_next_sequence(op->result.sequence);

	if (is_damaged(op) && (op->request.expected.size || op->request.checks_sequence))
		return fail_damaged(op);
	if (!meets_conditions(op) || (is_damaged(op) && !may_replace_damage(op)))
		return STEP_FAILED;
	/* A protected byte in either copy must be found before the first copy is written. */
	want_copies(op, LOWER_COPY, UPPER_COPY, sequence);
	if (op->chip->protectable && !memory_plan_write(op))
		return STEP_FAILED;

	op->indivisible = true;
	op->record.was_damaged = is_damaged(op);
	want_copies(op, op->record.next_copy, op->record.next_copy, sequence);
	return memory_call(op, write_copy, first_copy_written);
}

static enum step write_copy(struct memory_operation *op)
{
	return memory_call(op, op->family->renew, memory_write_image);
}

static enum step first_copy_written(struct memory_operation *op)
{
	op->result.update = UPDATE_DONE;
	op->result.sequence = record_next_sequence(op->result.sequence);
	op->result.data = op->request.value;
	want_copies(op, LOWER_COPY, UPPER_COPY, op->result.sequence);
	return memory_call(op, write_copy, end_update);
}

static enum step end_update(struct memory_operation *op)
{
	op->result.done = 0;
	return memory_return(op);
}
