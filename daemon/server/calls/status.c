/* List and GetStatus. Each shows only the slots that the client may watch. */
#include "reader/readers.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/convert.h"
#include "server/recent-errors.h"
#include "slot/slots.h"
#include "turn/attachment.h"
#include "turn/facts.h"
#include "turn/transaction.h"

#define WAITERS_SHOWN 16

struct wire_unusable {
	Slotd__UnusableReader message;
	struct wire_reader reader;
};

struct wire_slot_status {
	Slotd__SlotStatus message;
	struct wire_slot slot;
	Slotd__Holder holder, exclusive, waiters[WAITERS_SHOWN], *waiter_pointers[WAITERS_SHOWN];
};

/* Hands out the request's state piece by piece. */
static void *take(uint8_t **room, size_t size)
{
	*room += size;
	return *room - size;
}

/* Room for a message of `slot_size` for each slot, for the readers, and for pointers to all. */
static uint8_t *allocate_room(struct request *request, size_t slot_size)
{
	size_t pointer_pair = 2 * sizeof(void *);

	if (!request_check_rights(request, NULL, RIGHT_WATCH))
		return NULL;
	return request_allocate_state(request,
	                              1 + list_length(slots_list()) * (slot_size + pointer_pair) +
	                                      list_length(readers_list()) *
	                                              (sizeof(struct wire_unusable) + pointer_pair),
	                              NULL);
}

/* Two pointers for each entry keep what follows aligned for 64-bit members on 32-bit ARM. */
static void *take_pointers(uint8_t **room, const struct list *list)
{
	return take(room, list_length(list) * 2 * sizeof(void *));
}

static Slotd__UnusableReader **list_unusable(uint8_t **room, size_t *count)
{
	Slotd__UnusableReader **pointers = take_pointers(room, readers_list());

	list_for_each (struct reader, reader, readers_list(), link) {
		struct wire_unusable *wire;

		if (!reader->unusable)
			continue;
		wire = take(room, sizeof(*wire));
		slotd__unusable_reader__init(&wire->message);
		wire->message.reader = convert_reader(&wire->reader, reader->identity);
		wire->message.cause = (Slotd__UnusableReader__Cause)reader->unusable;
		wire->message.reason = reader->unusable_reason;
		pointers[(*count)++] = &wire->message;
	}
	return pointers;
}

void call_list(struct request *request)
{
	uint8_t *room = allocate_room(request, sizeof(struct wire_slot));
	Slotd__Listing listing = SLOTD__LISTING__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	if (!room)
		return;
	listing.slots = take_pointers(&room, slots_list());
	list_for_each (struct slot, slot, slots_list(), link)
		if (access_may_watch(request->connection, slot->view.name))
			listing.slots[listing.n_slots++] =
				convert_slot(take(&room, sizeof(struct wire_slot)), slot);
	listing.unusable = list_unusable(&room, &listing.n_unusable);
	reply.result_case = SLOTD__REPLY__RESULT_LISTING;
	reply.listing = &listing;
	request_reply(request, &reply);
}

static Slotd__SlotStatus *convert_slot_status(struct wire_slot_status *wire, struct slot *slot)
{
	const struct attachment *exclusive = attachments_find_exclusive(slot);
	Slotd__SlotStatus *status = &wire->message;

	slotd__slot_status__init(status);
	status->slot = convert_slot(&wire->slot, slot);
	if (exclusive)
		status->exclusive = convert_holder(&wire->exclusive, &exclusive->holder);
	status->waiters = wire->waiter_pointers;
	list_for_each (struct turn, turn, &queue_of(slot)->turns, link) {
		const struct holder *holder = &turn->transaction->holder;
		size_t shown = status->n_waiters;

		if (transaction_is_granted(turn->transaction))
			status->holder = convert_holder(&wire->holder, holder);
		else if (turn_waits(turn) && status->queue_length++ < WAITERS_SHOWN)
			status->waiters[status->n_waiters++] =
				convert_holder(&wire->waiters[shown], holder);
	}
	return status;
}

static Slotd__RecentError *convert_error(Slotd__RecentError *wire, const struct recent_error *error)
{
	slotd__recent_error__init(wire);
	wire->time_us = error->time_us;
	wire->slot = (char *)error->slot;
	wire->code = (Slotd__ErrorCode)error->code;
	wire->message = (char *)error->message;
	wire->program = (char *)error->program;
	return wire;
}

void call_get_status(struct request *request)
{
	Slotd__RecentError errors[RECENT_ERRORS_MAX], *error_pointers[RECENT_ERRORS_MAX];
	uint8_t *room = allocate_room(request, sizeof(struct wire_slot_status));
	Slotd__Status status = SLOTD__STATUS__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	const struct recent_error *error;

	if (!room)
		return;
	status.daemon_version = (char *)SLOTD_VERSION;
	status.uptime_ms = loop_age_ms();
	status.connections = quota_connection_count();
	status.slots = take_pointers(&room, slots_list());
	list_for_each (struct slot, slot, slots_list(), link)
		if (access_may_watch(request->connection, slot->view.name))
			status.slots[status.n_slots++] = convert_slot_status(
				take(&room, sizeof(struct wire_slot_status)), slot);
	status.unusable = list_unusable(&room, &status.n_unusable);
	status.errors = error_pointers;
	for (size_t i = 0; (error = recent_errors_at(i)); i++)
		if (access_may_watch(request->connection, error->slot))
			status.errors[status.n_errors++] = convert_error(&errors[i], error);
	reply.result_case = SLOTD__REPLY__RESULT_STATUS;
	reply.status = &status;
	request_reply(request, &reply);
}
