/* Attach and Detach. */
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/handle.h"
#include "turn/attachment.h"
#include "turn/transaction.h"

/* pcsc-lite allows 200 handles in a context. */
#define ATTACHMENTS_MAX 256

/*
 * This handle lasts until Detach is answered. It exists from the arrival of Attach, so that a
 * client can send Detach without waiting for the reply.
 */
struct attached {
	struct handle handle;
	struct attachment attachment;
	const struct request *detach; /* the Detach that is waiting for its turn, if any */
};

static struct attached *find_attached(struct connection *connection, uint32_t id)
{
	return handle_find(connection, HANDLE_ATTACHMENT, id);
}

static void end_unannounced(struct handle *handle)
{
	attachment_abandon(&((struct attached *)handle)->attachment);
}

static void start(struct attached *attached, struct attached *replaced, const struct job *job)
{
	if (job->needs_card) {
		attached->attachment.card_id = job->slot->view.card_id;
		attached->attachment.epoch = job->slot->view.epoch;
	}
	attachment_start(&attached->attachment, job->slot, replaced ? &replaced->attachment : NULL);
	if (replaced)
		handle_free(&replaced->handle);
}

static void on_attached(struct request *request)
{
	struct connection *connection = request->connection;
	struct attached *attached = find_attached(connection, request->message->id);

	if (attached && request->job.failure.code)
		handle_free(&attached->handle);
	else if (attached)
		start(attached, find_attached(connection, request->message->attach->replaces),
		      &request->job);
	request_reply_slot(request);
}

static bool check_attach(struct request *request)
{
	const Slotd__Attach *attach = request->message->attach;

	if (!request_check_enum(request, "disposition", attach->disposition,
	                        DISPOSITION_POWER_CYCLE) ||
	    !request_check_enum(request, "protocol", attach->protocol, PROTOCOL_T1))
		return false;
	if (attach->replaces && !find_attached(request->connection, attach->replaces))
		request_fail(request, ERROR_INVALID, "there is no attachment %lu to replace",
		             (unsigned long)attach->replaces);
	else if (handle_count(request->connection, HANDLE_ATTACHMENT) >= ATTACHMENTS_MAX)
		request_fail(request, ERROR_LIMIT,
		             "a connection has at most %d attachments; end some", ATTACHMENTS_MAX);
	else
		return request_find_card_slot(request,
		                              attach->allow_empty ? RIGHT_HOLD : RIGHT_TRANSMIT);
	return false;
}

void call_attach(struct request *request)
{
	const Slotd__Attach *attach = request->message->attach;
	struct connection *connection = request->connection;
	struct attached *attached;

	if (!check_attach(request))
		return;
	attached = handle_new(connection, request->message->id, HANDLE_ATTACHMENT,
	                      sizeof(*attached), end_unannounced);
	if (!attached) {
		request_fail_memory(request);
		return;
	}
	attached->attachment.holder.peer = connection->peer;
	attached->attachment.id = request->message->id;
	attached->attachment.exclusive = attach->exclusive;
	request->job.needs_card = !attach->allow_empty;
	request->job.disposition = (enum disposition)attach->disposition;
	request->job.protocol = (enum protocol)attach->protocol;
	request->job.sharing = attach->exclusive ? SHARING_EXCLUSIVE : SHARING_SHARED;
	request->job.replaces = attach->replaces;
	request->job.only_looks = !attach->exclusive && !attach->disposition;
	if (request_submit(request, on_attached))
		attached->attachment.session = request->job.session;
	else
		handle_free(&attached->handle);
}

static void detach(struct attached *attached)
{
	attachment_end(&attached->attachment);
	handle_free(&attached->handle);
}

/* Returns NULL if the Attach has failed meanwhile, or the connection has closed. */
static struct attached *find_leaving(const struct request *request)
{
	struct attached *attached =
		find_attached(request->connection, request->message->detach->attachment);

	return attached && attached->detach == request ? attached : NULL;
}

static void admit_detach(struct job *job)
{
	if (!find_leaving(container_of(job, struct request, job)))
		failure_set(&job->failure, ERROR_INVALID,
		            "the attachment has ended, or never began");
}

/*
 * After a failed Detach, the next client must not get the card as it is. That does not apply if the
 * Detach named a card that has since been replaced.
 */
static void detach_after_failure(struct attached *attached, uint64_t card_id)
{
	const struct slot *slot = attached->attachment.slot;

	if (slot && card_id && card_id != slot->view.card_id)
		detach(attached);
	else
		handle_close(&attached->handle);
}

static void on_detached(struct request *request)
{
	struct attached *attached = find_leaving(request);

	if (attached && request->job.failure.code)
		detach_after_failure(attached, request->job.card_id);
	else if (attached)
		detach(attached);
	request_reply_empty(request);
}

/* `slot` is NULL if the reader has gone, or an operator has ended the attachment. */
static bool submit_detach(struct request *request, struct slot *slot, bool evicted)
{
	Slotd__Request *message = request->message;

	if (!request_check_enum(request, "disposition", message->detach->disposition,
	                        DISPOSITION_POWER_CYCLE))
		return false;
	if (!slot && evicted) {
		request_fail(request, ERROR_TURN_LOST, "an operator has ended the attachment");
		return false;
	}
	if (!slot) {
		request_fail(request, ERROR_NO_READER, "the reader is gone; check its cable");
		return false;
	}
	message->slot = slot->view.name;
	request->job.disposition = (enum disposition)message->detach->disposition;
	request->job.detaches = true;
	request->job.admit = admit_detach;
	return request_find_card_slot(request, RIGHT_HOLD) && request_submit(request, on_detached);
}

void call_detach(struct request *request)
{
	const Slotd__Detach *message = request->message->detach;
	struct attached *attached = find_attached(request->connection, message->attachment);
	const struct request *attach = request_find(request->connection, message->attachment);
	bool pipelined = attached && attach && !attach->job.cancelled;
	uint64_t card_id = request->job.card_id;

	if (!attached || attached->detach) {
		request_fail(request, ERROR_INVALID, "there is no attachment %lu",
		             (unsigned long)message->attachment);
	} else if (!pipelined && message->disposition == SLOTD__DISPOSITION__DISPOSITION_LEAVE) {
		detach(attached);
		request_reply_empty(request);
	} else if (submit_detach(request,
	                         pipelined ? attach->job.turn->slot : attached->attachment.slot,
	                         attached->attachment.session->evicted)) {
		attached->detach = request;
	} else {
		detach_after_failure(attached, card_id);
	}
}

void attachments_recheck_rights(struct connection *connection)
{
	list_for_each_safe (struct handle, handle, &connection->handles, link) {
		const struct slot *slot = handle->kind == HANDLE_ATTACHMENT
		                                  ? ((struct attached *)handle)->attachment.slot
		                                  : NULL;

		if (slot && !(access_rights(connection, slot->view.name) & RIGHT_HOLD))
			handle_close(handle);
	}
}
