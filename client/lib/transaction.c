/* Begins and ends transactions, and tracks which handles have one. */
#include "listing.h"
#include "release.h"
#include "slot.h"

/* Gives every handle of a transaction a new lease. */
static void transaction_replace(struct slotd *slotd, uint32_t id, struct lease lease)
{
	struct slotd_slot *slot;

	LIST_FOREACH (slot, &slotd->slots, link)
		if (slot->transaction.id == id)
			slot->transaction = lease;
}

static void begin_finish(struct slotd_request *request)
{
	if (!request_succeeded(request))
		transaction_replace(request->slotd, request->id, (struct lease){ 0 });
}

static const char *begin_check(struct slotd_slot *const *slots, size_t count)
{
	if (count > SLOTD_BEGIN_MAX)
		return "a transaction takes at most 8 slots";
	for (size_t i = 0; i < count; i++) {
		if (slots[i]->slotd != slots[0]->slotd)
			return "the slot handles of a transaction must share one connection";
		if (slots[i]->transaction.id)
			return "the slot handle is in a transaction already; end that first";
		if (i > 0 && !*slots[i]->name)
			return "every slot of a transaction but the first needs a name";
	}
	return NULL;
}

struct slotd_request *slotd_begin_many_async(struct slotd_slot *const *slots, size_t count,
                                             unsigned flags)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN | CALL_NEEDS_CARD,
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
		.finish = begin_finish,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Begin begin = SLOTD__BEGIN__INIT;
	const char *mistake = begin_check(slots, count);
	struct slotd_request *request;
	char *names[SLOTD_BEGIN_MAX];

	if (count == 0)
		return NULL;
	if (mistake)
		return request_refuse(slots[0]->slotd, SLOTD_ERROR_INVALID, "%s", mistake);

	for (size_t i = 1; i < count; i++)
		names[begin.n_more_slots++] = slots[i]->name;
	begin.more_slots = names;
	begin.allow_empty = !!(flags & SLOTD_BEGIN_ALLOW_EMPTY);
	wire.call_case = SLOTD__REQUEST__CALL_BEGIN;
	wire.begin = &begin;
	request = flags & ~SLOTD_BEGIN_ALLOW_EMPTY ? request_refuse_flags(slots[0]->slotd)
	                                           : slot_start(slots[0], &call, &wire);
	if (!request || request->state == REQUEST_DONE)
		return request;

	/*
	 * The handles join the transaction even if the request has already failed. Otherwise a
	 * command that is started before the failure is delivered would run outside any
	 * transaction.
	 */
	request->call = &call;
	for (size_t i = 0; i < count; i++)
		slots[i]->transaction = (struct lease){ request->id, !request_succeeded(request) };
	return request;
}

enum slotd_code slotd_begin_many(struct slotd_slot *const *slots, size_t count, unsigned flags,
                                 const struct slotd_slot_info **ret)
{
	if (count > 0)
		return request_run(slots[0]->slotd, slotd_begin_many_async(slots, count, flags),
		                   ret);
	if (ret)
		*ret = NULL;
	return SLOTD_ERROR_INVALID;
}

struct slotd_request *slotd_begin_async(struct slotd_slot *slot, unsigned flags)
{
	return slotd_begin_many_async(&slot, 1, flags);
}

enum slotd_code slotd_begin(struct slotd_slot *slot, unsigned flags,
                            const struct slotd_slot_info **ret)
{
	return slotd_begin_many(&slot, 1, flags, ret);
}

static struct slotd_request *end_start(struct slotd_slot *slot, uint32_t id,
                                       enum slotd_disposition disposition)
{
	static const struct call call = { .traits = CALL_HAS_EFFECT | CALL_UNCANCELLABLE };
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__End end = SLOTD__END__INIT;

	end.disposition = (Slotd__Disposition)disposition;
	wire.transaction = id;
	wire.call_case = SLOTD__REQUEST__CALL_END;
	wire.end = &end;
	return slot_start(slot, &call, &wire);
}

struct slotd_request *slotd_end_async(struct slotd_slot *slot, enum slotd_disposition disposition)
{
	struct slotd_request *request;

	if (!slot->transaction.id)
		return request_refuse(slot->slotd, SLOTD_ERROR_NO_TRANSACTION,
		                      "the slot handle is not in a transaction");
	request = slot->transaction.lost
	                  ? request_refuse(slot->slotd, SLOTD_ERROR_STALE, STALE_MESSAGE)
	                  : end_start(slot, slot->transaction.id, disposition);
	if (!request)
		return NULL;
	request->moves_epoch = disposition != SLOTD_LEAVE;
	transaction_replace(slot->slotd, slot->transaction.id, (struct lease){ 0 });
	return request;
}

enum slotd_code slotd_end(struct slotd_slot *slot, enum slotd_disposition disposition)
{
	return request_run(slot->slotd, slotd_end_async(slot, disposition), NULL);
}

bool slotd_slot_in_transaction(const struct slotd_slot *slot)
{
	return slot->transaction.id != 0;
}

/* Whether the Begin is unanswered, and nothing has been started behind it. */
static bool transaction_is_unused(const struct slotd *slotd, uint32_t id)
{
	const struct slotd_request *request;

	TAILQ_FOREACH (request, &slotd->pending, link)
		if (request->id != id && request->slot && request->slot->transaction.id == id)
			return false;
	return request_find(slotd, id);
}

void slot_release_transaction(struct slotd_slot *slot)
{
	uint32_t id = slot->transaction.id;
	enum slotd_disposition disposition;

	if (!id || slot->transaction.lost)
		return;
	/* The turn may come just as the program gives up. A reset would end another's session. */
	disposition = transaction_is_unused(slot->slotd, id) ? SLOTD_LEAVE : SLOTD_RESET;
	/* The transaction's other handles must not carry on as if they still had the turn. */
	transaction_replace(slot->slotd, id, (struct lease){ id, true });
	slot->transaction = (struct lease){ 0 };
	request_disown(slot->slotd, end_start(slot, id, disposition));
}
