/* Begin, End and Evict. */
#include "turn/transaction.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/convert.h"
#include "server/handle.h"
#include "slot/slots.h"
#include "turn/turns.h"

static void abandon(struct handle *handle)
{
	transaction_abandon(((struct open_transaction *)handle)->transaction);
}

void transactions_recheck_rights(struct connection *connection)
{
	list_for_each (struct handle, handle, &connection->handles, link) {
		if (handle->kind != HANDLE_TRANSACTION)
			continue;
		for_each_turn (turn, ((struct open_transaction *)handle)->transaction)
			if (!(access_rights(connection, turn->slot_name) & RIGHT_HOLD))
				turn_lose(turn, ERROR_DENIED, RIGHT_WITHDRAWN);
	}
}

static void on_begun(struct request *request)
{
	struct handle *handle =
		handle_find(request->connection, HANDLE_TRANSACTION, request->message->id);

	if (handle && request->job.failure.code)
		handle_free(handle);
	request_reply_slot(request);
}

/* Returns how many different slots the request names, or 0 if it has been answered. */
static size_t find_slots(struct request *request, struct slot **slots)
{
	const Slotd__Begin *begin = request->message->begin;
	unsigned rights = begin->allow_empty ? RIGHT_HOLD : RIGHT_TRANSMIT;
	size_t count = 1;

	slots[0] = request_find_card_slot(request, rights);
	if (!slots[0])
		return 0;
	for (size_t i = 0; i < begin->n_more_slots; i++) {
		size_t place = 0;

		slots[count] = request_find_named_slot(request, begin->more_slots[i], rights);
		if (!slots[count])
			return 0;
		while (slots[place] != slots[count])
			place++;
		count += place == count;
	}
	return count;
}

void call_begin(struct request *request)
{
	const Slotd__Request *message = request->message;
	struct slot *slots[TRANSACTION_SLOTS_MAX];
	struct open_transaction *open;
	size_t count;

	if (message->transaction) {
		request_fail(request, ERROR_INVALID, "transactions do not nest; end the first");
		return;
	}
	if (message->begin->n_more_slots >= TRANSACTION_SLOTS_MAX) {
		request_fail(request, ERROR_LIMIT, "a transaction takes at most %d slots",
		             TRANSACTION_SLOTS_MAX);
		return;
	}
	count = find_slots(request, slots);
	if (count == 0)
		return;
	open = handle_new(request->connection, message->id, HANDLE_TRANSACTION, sizeof(*open),
	                  abandon);
	if (!open) {
		request_fail_memory(request);
		return;
	}
	request->job.role = JOB_BEGIN;
	request->job.needs_card = !message->begin->allow_empty;
	open->transaction = request_submit_first(request, slots, count, on_begun);
	if (!open->transaction)
		handle_free(&open->handle);
}

void call_end(struct request *request)
{
	const Slotd__Request *message = request->message;
	struct transaction *transaction = request_find_transaction(request);
	struct handle *handle;

	if (!transaction)
		return;
	handle = handle_find_any(request->connection, message->transaction);
	if (!request_check_enum(request, "disposition", message->end->disposition,
	                        DISPOSITION_POWER_CYCLE)) {
		handle_close(handle);
		return;
	}
	handle_free(handle);
	request->job.role = JOB_END;
	request->job.disposition = (enum disposition)message->end->disposition;
	request->turn = transaction->turns;
	request_submit(request, request_reply_empty);
}

/* A request that names no slot means the only slot that is taken, with or without a card. */
static struct slot *find_taken_slot(struct request *request)
{
	const struct slot *taken = NULL;

	if (*request->message->slot || request->message->card_id)
		return request_find_card_slot(request, RIGHT_CONTROL);
	list_for_each (struct slot, slot, slots_list(), link) {
		if (slot->view.sam || !(slot_holder(slot) || slot->view.exclusive) ||
		    !(access_rights(request->connection, slot->view.name) & RIGHT_CONTROL))
			continue;
		if (taken) {
			request_fail(request, ERROR_AMBIGUOUS,
			             "several slots are taken; name one, such as %s (see 'slotctl "
			             "status')",
			             taken->view.name);
			return NULL;
		}
		taken = slot;
	}
	return taken ? request_find_named_slot(request, taken->view.name, RIGHT_CONTROL)
	             : request_find_reader_slot(request, RIGHT_CONTROL);
}

void call_evict(struct request *request)
{
	struct slot *slot = find_taken_slot(request);
	Slotd__Eviction eviction = SLOTD__EVICTION__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Holder wire_holder, wire_exclusive;
	struct holder holder, exclusive;

	if (!slot)
		return;
	turns_evict(slot, &request->connection->peer, &holder, &exclusive);
	eviction.slot = slot->view.name;
	if (holder.peer.id)
		eviction.holder = convert_holder(&wire_holder, &holder);
	if (exclusive.peer.id)
		eviction.exclusive = convert_holder(&wire_exclusive, &exclusive);
	reply.result_case = SLOTD__REPLY__RESULT_EVICTION;
	reply.eviction = &eviction;
	request_reply(request, &reply);
}
