/* Creates and releases connections and slot handles, and listens to the core on their behalf. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "release.h"
#include "slot.h"
#include "watch/events.h"
#include "watch/trace.h"

static void on_finished(struct slotd_request *request)
{
	if (request->slot)
		slot_note_result(request->slot, request);
}

static bool on_received(struct slotd *slotd, struct result *result)
{
	return result->message->kind_case == SLOTD__MESSAGE__KIND_EVENT
	               ? subscription_deliver(slotd, result)
	               : trace_deliver(slotd, result);
}

static void on_disconnected(struct slotd *slotd)
{
	slots_note_disconnection(slotd);
	subscription_note_disconnection(slotd->subscription);
}

static bool uses_id(const struct slotd *slotd, uint32_t id)
{
	return id == slotd->subscription->id || slots_use_id(slotd, id);
}

static void on_released(struct slotd *slotd)
{
	subscription_clear(slotd->subscription);
	free(slotd->subscription);
}

struct slotd *slotd_new(const char *socket_path, const char *program)
{
	static const struct client_listener listener = {
		.finished = on_finished,
		.received = on_received,
		.disconnected = on_disconnected,
		.uses_id = uses_id,
		.deadline = subscription_deadline,
		.due = subscription_renew,
		.released = on_released,
	};
	struct subscription *subscription = calloc(1, sizeof(*subscription));
	struct slotd *slotd = subscription ? client_new(socket_path, program, &listener) : NULL;

	if (!slotd) {
		free(subscription);
		return NULL;
	}
	slotd->subscription = subscription;
	LIST_INIT(&slotd->slots);
	return slotd;
}

struct slotd *slotd_new_on_behalf(const char *socket_path, const char *program, uint32_t pid,
                                  uint32_t uid, uint32_t gid, const uint32_t *groups,
                                  size_t group_count)
{
	struct {
		Slotd__Credentials wire;
		uint32_t groups[];
	} * credentials;
	struct slotd *slotd;

	/* Rules only grant, so leaving groups out can only lessen the program's rights. */
	if (group_count > SLOTD_GROUPS_MAX)
		group_count = SLOTD_GROUPS_MAX;
	credentials = malloc(sizeof(*credentials) + group_count * sizeof(*groups));
	slotd = credentials ? slotd_new(socket_path, program) : NULL;
	if (!slotd) {
		free(credentials);
		return NULL;
	}
	slotd__credentials__init(&credentials->wire);
	credentials->wire.pid = pid;
	credentials->wire.uid = uid;
	credentials->wire.gid = gid;
	credentials->wire.groups = credentials->groups;
	credentials->wire.n_groups = group_count;
	if (group_count > 0)
		memcpy(credentials->groups, groups, group_count * sizeof(*groups));
	slotd->on_behalf_of = &credentials->wire;
	return slotd;
}

void slotd_inherit(struct slotd *slotd)
{
	/*
	 * Move the child's request ids away from those of its relatives. The factor is 2^32 over
	 * the golden ratio, which puts neighbouring pids far apart.
	 */
	slotd->last_id += (uint32_t)getpid() * 2654435769u;
	slotd->ids_wrapped = true;
	stream_inherit(&slotd->stream);
}

static void release(struct slotd *slotd)
{
	subscription_clear(slotd->subscription);
	connection_end(slotd);
	client_unref(slotd);
}

void slotd_close(struct slotd *slotd)
{
	if (!slotd)
		return;
	/*
	 * The daemon must see a hang-up to drop the unanswered requests, even if another process
	 * has the socket too.
	 */
	if (!slotd->stream.inherited || !TAILQ_EMPTY(&slotd->pending))
		stream_break(&slotd->stream);
	release(slotd);
}

void slotd_abandon(struct slotd *slotd)
{
	if (!slotd)
		return;
	slotd->abandoned = true;
	release(slotd);
}

struct slotd_slot *slotd_slot_new(struct slotd *slotd, const char *name)
{
	size_t length = name ? strlen(name) : 0;
	struct slotd_slot *slot = calloc(1, sizeof(*slot) + length + 1);

	if (!slot)
		return NULL;
	if (name)
		memcpy(slot->name, name, length + 1);
	slot->slotd = client_ref(slotd);
	slot->wait_timeout_ms = SLOTD_TIMEOUT_DEFAULT;
	slot->run_timeout_ms = SLOTD_TIMEOUT_DEFAULT;
	LIST_INSERT_HEAD(&slotd->slots, slot, link);
	return slot;
}

static void slot_cancel_requests(struct slotd_slot *slot, struct request_list *requests)
{
	struct slotd_request *request, *next;

	for (request = TAILQ_FIRST(requests); request; request = next) {
		next = TAILQ_NEXT(request, link);
		if (request->slot == slot)
			slotd_request_cancel(request);
	}
}

static void slot_leave_requests(struct slotd_slot *slot, struct request_list *requests)
{
	struct slotd_request *request;

	TAILQ_FOREACH (request, requests, link)
		if (request->slot == slot)
			request->slot = NULL;
}

void slotd_slot_free(struct slotd_slot *slot)
{
	if (!slot)
		return;
	slot_cancel_requests(slot, &slot->slotd->pending);
	slot_cancel_requests(slot, &slot->slotd->paused);
	slotd_trace_stop(slot);
	slot_release_transaction(slot);
	slot_release_attachment(slot);
	slot_leave_requests(slot, &slot->slotd->pending);
	slot_leave_requests(slot, &slot->slotd->finished);
	LIST_REMOVE(slot, link);
	client_unref(slot->slotd);
	free(slot);
}
