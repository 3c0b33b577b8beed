/* Establishes, cancels and releases contexts. */
#include "context.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "result.h"

static void context_destroy(struct object *object)
{
	struct context *context = (struct context *)object;

	slotd_close(context->spare);
	history_done(&context->history);
	free(context);
}

/* A forked child makes its own connections, and has none of the threads that were waiting. */
static bool context_inherit(struct object *object)
{
	struct context *context = (struct context *)object;
	const struct waiter *waiter;

	slotd_abandon(context->spare);
	context->spare = NULL;
	LIST_FOREACH (waiter, &context->waiters, link)
		close(waiter->cancel_fd);
	LIST_INIT(&context->waiters);
	return true;
}

static const struct object_class context_class = { context_destroy, .inherit = context_inherit };

struct context *context_find(SCARDCONTEXT id)
{
	return registry_find(id, &context_class);
}

void context_unref(struct context **context)
{
	if (*context)
		registry_unref(&(*context)->object);
}

static struct slotd *context_swap_spare(struct context *context, struct slotd *slotd)
{
	struct slotd *spare;

	registry_lock();
	spare = context->spare;
	context->spare = slotd;
	registry_unlock();
	return spare;
}

struct slotd *context_borrow(struct context *context)
{
	struct slotd *spare = context_swap_spare(context, NULL);

	return spare ? spare : slotd_new(NULL, NULL);
}

void context_give_back(struct context *context, struct slotd *slotd)
{
	slotd_close(context && slotd ? context_swap_spare(context, slotd) : slotd);
}

LONG context_add_waiter(struct context *context, struct waiter *waiter)
{
	bool released;

	waiter->cancel_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (waiter->cancel_fd < 0)
		return SCARD_E_NO_MEMORY;
	registry_lock();
	released = !context->object.id;
	LIST_INSERT_HEAD(&context->waiters, waiter, link);
	registry_unlock();
	waiter->listed = true;
	return released ? SCARD_E_INVALID_HANDLE : SCARD_S_SUCCESS;
}

void context_remove_waiter(struct waiter *waiter)
{
	if (!waiter->listed)
		return;
	registry_lock();
	LIST_REMOVE(waiter, link);
	registry_unlock();
	close(waiter->cancel_fd);
}

static void context_cancel(struct context *context)
{
	struct waiter *waiter;

	registry_lock();
	LIST_FOREACH (waiter, &context->waiters, link)
		eventfd_write(waiter->cancel_fd, 1);
	registry_unlock();
}

/* The daemon's welcome is not waited for: it comes with the answer to the first request. */
LONG SCardEstablishContext(DWORD scope, const void *reserved1, const void *reserved2,
                           SCARDCONTEXT *ret_context)
{
	struct context *context;
	LONG result = SCARD_E_NO_MEMORY;

	if (!ret_context)
		return SCARD_E_INVALID_PARAMETER;
	*ret_context = 0;
	if (scope > SCARD_SCOPE_GLOBAL)
		return SCARD_E_INVALID_VALUE;
	context = calloc(1, sizeof(*context));
	if (!context)
		return SCARD_E_NO_MEMORY;
	context->object.class = &context_class;
	context->spare = slotd_new(NULL, NULL);
	if (context->spare) {
		slotd_connect(context->spare);
		result = result_from_error(slotd_last_error(context->spare));
	}
	if (result == SCARD_S_SUCCESS)
		*ret_context = registry_add(&context->object);
	else
		context_destroy(&context->object);
	return result;
}

LONG SCardReleaseContext(SCARDCONTEXT id)
{
	AUTO_CONTEXT context = context_find(id);

	if (!context || !registry_remove(&context->object))
		return SCARD_E_INVALID_HANDLE;
	context_cancel(context);
	return SCARD_S_SUCCESS;
}

static LONG context_check(SCARDCONTEXT id)
{
	AUTO_CONTEXT context = context_find(id);

	return context ? SCARD_S_SUCCESS : SCARD_E_INVALID_HANDLE;
}

LONG SCardIsValidContext(SCARDCONTEXT id)
{
	return context_check(id);
}

LONG SCardCancel(SCARDCONTEXT id)
{
	AUTO_CONTEXT context = context_find(id);

	if (!context)
		return SCARD_E_INVALID_HANDLE;
	context_cancel(context);
	return SCARD_S_SUCCESS;
}

LONG SCardFreeMemory(SCARDCONTEXT id, const void *memory)
{
	LONG result = context_check(id);

	if (result == SCARD_S_SUCCESS)
		free((void *)memory);
	return result;
}
