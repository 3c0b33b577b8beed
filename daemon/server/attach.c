/* Attach and Detach. */
#include "server/calls.h"
#include "server/handle.h"
#include "slot/attachment.h"

/* pcsc-lite allows 200 handles in a context. */
#define ATTACHMENTS_MAX 256

/* It exists from Attach's arrival, so that Detach can be pipelined. */
struct attached {
	struct handle handle;
	struct attachment attachment;
};

static struct attached *find_attached(struct connection *connection, uint32_t id)
{
	return handle_find(connection, HANDLE_ATTACHMENT, id);
}

static void end_unannounced(struct handle *handle)
{
	struct attachment *attachment = &((struct attached *)handle)->attachment;
	struct slot *slot = attachment->slot;

	if (slot && attachment->exclusive && slot->view.state == CARD_READY)
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
	attachment_end(attachment);
}

static void admit(struct job *job, struct slot *slot)
{
	const struct request *request = container_of(job, struct request, job);
	const Slotd__Attach *attach = request->message->attach;
	const struct attached *replaced = find_attached(request->connection, attach->replaces);
	const struct attachment *except = replaced ? &replaced->attachment : NULL;
	const struct attachment *conflict =
		attachments_find_conflict(slot, attach->exclusive, except);

	if (conflict) {
		job->blocker = conflict->claim;
		failure_set(&job->failure, ERROR_EXCLUSIVE,
		            "slot %s cannot be shared that way with %s (pid %ld); try again later",
		            slot->view.name, conflict->claim.party.program,
		            (long)conflict->claim.party.pid);
	} else if (job->protocol && job->disposition == DISPOSITION_LEAVE &&
	           slot->view.state == CARD_READY && slot->view.protocol != job->protocol &&
	           attachments_fix_protocol(slot, except)) {
		failure_set(&job->failure, ERROR_PROTOCOL_MISMATCH,
		            "another program is using the card with T=%d; accept that protocol",
		            slot->view.protocol == PROTOCOL_T1);
	}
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
	attached->attachment.claim.party = connection->party;
	attached->attachment.exclusive = attach->exclusive;
	request->job.needs_card = !attach->allow_empty;
	request->job.disposition = (enum disposition)attach->disposition;
	request->job.protocol = (enum protocol)attach->protocol;
	request->job.attaches = true;
	request->job.admit = admit;
	request_submit(request, on_attached);
}

static void detach(struct attached *attached)
{
	attachment_end(&attached->attachment);
	handle_free(&attached->handle);
}

/* The attachment lasts while its disposition waits, but can no longer be named. */
static void release_leaving(void *state)
{
	struct attached **leaving = state;

	if (*leaving)
		detach(*leaving);
	*leaving = NULL;
}

static void on_detached(struct request *request)
{
	release_leaving(request->state);
	request_reply_empty(request);
}

static void dispose(struct request *request, struct slot *slot)
{
	Slotd__Request *message = request->message;

	if (!slot) {
		request_fail(request, ERROR_NO_READER, "the reader is gone; check its cable");
		return;
	}
	message->slot = slot->view.name;
	if (!request_find_card_slot(request, RIGHT_HOLD))
		return;
	request->job.disposition = (enum disposition)message->detach->disposition;
	request_submit(request, on_detached);
}

void call_detach(struct request *request)
{
	const Slotd__Detach *message = request->message->detach;
	struct attached *attached = find_attached(request->connection, message->attachment);
	struct attached **leaving;

	if (!attached) {
		request_fail(request, ERROR_INVALID, "there is no attachment %lu",
		             (unsigned long)message->attachment);
		return;
	}
	if (message->disposition == SLOTD__DISPOSITION__DISPOSITION_LEAVE) {
		detach(attached);
		request_reply_empty(request);
		return;
	}
	leaving = request_allocate_state(request, sizeof(struct attached *), release_leaving);
	if (!leaving) {
		detach(attached);
		return;
	}
	*leaving = attached;
	list_remove(&attached->handle.link);
	if (request_check_enum(request, "disposition", message->disposition,
	                       DISPOSITION_POWER_CYCLE))
		dispose(request, attached->attachment.slot);
}
