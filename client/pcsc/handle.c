/* The life of a card handle, and the blocking way to run its calls. */
#include "handle.h"

#include <stdlib.h>

#include "card-type.h"
#include "context.h"

/* A type is chosen on one handle and used on another, so the whole process shares the choices. */
static struct card_types card_types = CARD_TYPES_INIT;

static LONG run_to_end(struct card *card, struct call *call, step_fn *function,
                       enum patience patience)
{
	LONG result;

	call->card = card;
	result = card_run(call, function, patience);
	while (result == CALL_PENDING) {
		slotd_request_wait(call->request);
		result = call_resume(call);
	}
	call_done(call);
	return result;
}

LONG handle_run(struct handle *handle, struct call *call, step_fn *function, enum patience patience)
{
	struct family_member *member = &handle->member;
	struct card *card = &handle->card;
	LONG result = family_enter(member, card);

	if (result == SCARD_S_SUCCESS && member->detached && function != card_reconnect)
		result = run_to_end(card, &(struct call){ NULL }, card_rejoin, patience);
	if (result == SCARD_S_SUCCESS) {
		/*
		 * A lent handle must not wait. Only another process of the family can be ahead of
		 * it, and that process needs the family's lock to go on.
		 */
		result = run_to_end(card, call, function, card->lent ? WAIT_NEVER : patience);
		member->detached &= function == card_reconnect && result != SCARD_S_SUCCESS;
	}
	family_leave(member, card, result);
	return result;
}

static void give_back_connection(struct handle *handle)
{
	AUTO_CONTEXT context = context_find(handle->object.owner);

	card_done(&handle->card);
	/* A connection that has been through a fork may be open in another process, so close it. */
	context_give_back(handle->member.ancestor ? NULL : context, handle->card.slotd);
	handle->card.slotd = NULL;
}

void handle_disconnect(struct handle *handle, step_fn *function, DWORD disposition)
{
	struct family_member *member = &handle->member;
	struct call call = { .disposition = disposition };

	/* A child that disconnects only drops its copy, and must not touch the parent's card. */
	if (family_has_ancestor(member)) {
		call.disposition = SCARD_LEAVE_CARD;
		if (handle->card.lent)
			family_detach(member, &handle->card);
	}
	if (!member->detached || call.disposition != SCARD_LEAVE_CARD)
		handle_run(handle, &call, function, WAIT_ALWAYS);
	give_back_connection(handle);
}

void handle_free(struct handle *handle)
{
	give_back_connection(handle);
	family_member_done(&handle->member);
	pthread_mutex_destroy(&handle->mutex);
	free(handle);
}

static void handle_destroy(struct object *object)
{
	struct handle *handle = (struct handle *)object;

	if (handle->card.slot)
		handle_disconnect(handle, card_release, SCARD_LEAVE_CARD);
	handle_free(handle);
}

static void handle_prepare_fork(struct object *object)
{
	struct handle *handle = (struct handle *)object;

	if (object->references == 1)
		family_prepare_fork(&handle->member, &handle->card);
}

/* A handle that another thread was using at the fork may be half changed, so the child drops it. */
static bool handle_inherit(struct object *object)
{
	struct handle *handle = (struct handle *)object;

	return object->references == 1 && family_inherit(&handle->member, &handle->card);
}

static const struct object_class handle_class = { handle_destroy, handle_prepare_fork,
	                                          handle_inherit };

struct handle *handle_new(SCARDCONTEXT context, struct slotd *slotd)
{
	struct handle *handle = slotd ? malloc(sizeof(*handle)) : NULL;

	if (!handle) {
		slotd_close(slotd);
		return NULL;
	}
	*handle = (struct handle){
		.object = { &handle_class, context },
		.mutex = PTHREAD_MUTEX_INITIALIZER,
		.card = { slotd, &card_types },
	};
	return handle;
}

struct handle *handle_enter(SCARDHANDLE id)
{
	struct handle *handle = registry_find(id, &handle_class);

	if (!handle)
		return NULL;
	pthread_mutex_lock(&handle->mutex);
	if (handle->card.slot)
		return handle;
	handle_leave(&handle);
	return NULL;
}

void handle_leave(struct handle **handle)
{
	if (!*handle)
		return;
	pthread_mutex_unlock(&(*handle)->mutex);
	registry_unref(&(*handle)->object);
}

static void lock_card_types(void)
{
	pthread_mutex_lock(&card_types.mutex);
}

static void unlock_card_types(void)
{
	pthread_mutex_unlock(&card_types.mutex);
}

__attribute__((constructor)) static void keep_card_types_across_fork(void)
{
	pthread_atfork(lock_card_types, unlock_card_types, unlock_card_types);
}
