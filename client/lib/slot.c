/* Keeps a slot handle's settings, and adds them to its requests. */
#include "slot.h"

void slotd_slot_bind(struct slotd_slot *slot, uint64_t card_id, uint32_t epoch)
{
	if (card_id != slot->card_id)
		slot->card_has_left = false;
	slot->card_id = card_id;
	slot->epoch = epoch;
}

uint64_t slotd_slot_get_card_id(const struct slotd_slot *slot)
{
	return slot->card_id;
}

uint32_t slotd_slot_get_epoch(const struct slotd_slot *slot)
{
	return slot->epoch;
}

void slotd_slot_set_wait_timeout(struct slotd_slot *slot, int timeout_ms)
{
	slot->wait_timeout_ms = timeout_ms < SLOTD_TIMEOUT_MAX ? timeout_ms : SLOTD_TIMEOUT_MAX;
}

void slotd_slot_set_run_timeout(struct slotd_slot *slot, int timeout_ms)
{
	slot->run_timeout_ms = timeout_ms < SLOTD_TIMEOUT_MAX ? timeout_ms : SLOTD_TIMEOUT_MAX;
}

const struct slotd_stamp *slotd_slot_get_stamp(const struct slotd_slot *slot)
{
	return stamp_get(&slot->stamp);
}

/* On the wire 0 means the default, so the shortest timeout is 1 ms. */
static uint32_t timeout_to_wire(int timeout_ms)
{
	if (timeout_ms < 0)
		return 0;
	return timeout_ms > 0 ? timeout_ms : 1;
}

struct slotd_request *slot_start(struct slotd_slot *slot, const struct call *call,
                                 Slotd__Request *wire)
{
	bool takes_turn = call->traits & CALL_TAKES_TURN;
	struct slotd_request *request;

	if (takes_turn && (slot->transaction.lost || slot->attachment.lost))
		return request_refuse(slot->slotd, SLOTD_ERROR_STALE, STALE_MESSAGE);

	wire->slot = slot->name;
	wire->wait_timeout_ms = timeout_to_wire(slot->wait_timeout_ms);
	wire->no_wait = slot->wait_timeout_ms == 0;
	wire->run_timeout_ms = timeout_to_wire(slot->run_timeout_ms);
	if (takes_turn)
		wire->transaction = slot->transaction.id;
	if (call->traits & CALL_NEEDS_CARD) {
		wire->card_id = slot->card_id;
		wire->epoch = slot->epoch;
	}

	request = request_start(slot->slotd, call, wire);
	if (!request)
		return NULL;
	request->slot = slot;
	if (takes_turn)
		request->depends_on = slot->attachment.id;
	return request;
}

void slot_note_result(struct slotd_slot *slot, const struct slotd_request *request)
{
	const struct slotd_stamp *stamp = stamp_get(&request->stamp);

	if (!stamp)
		return;
	stamp_set(&slot->stamp, stamp->slot, stamp->card_id, stamp->epoch, stamp->used_by_other);
	if (request->moves_epoch && request_succeeded(request) && slot->epoch != 0 &&
	    (slot->card_id == 0 || slot->card_id == stamp->card_id))
		slot->epoch = stamp->epoch;
}

void slots_note_disconnection(struct slotd *slotd)
{
	struct slotd_slot *slot;

	LIST_FOREACH (slot, &slotd->slots, link) {
		if (slot->transaction.id && !request_find(slotd, slot->transaction.id))
			slot->transaction.lost = true;
		if (slot->attachment.id)
			slot->attachment.lost = true;
		if (!request_find(slotd, slot->trace))
			slot->trace = 0;
	}
}

bool slots_use_id(const struct slotd *slotd, uint32_t id)
{
	const struct slotd_slot *slot;

	LIST_FOREACH (slot, &slotd->slots, link)
		if (id == slot->transaction.id || id == slot->attachment.id || id == slot->trace)
			return true;
	return false;
}
