/* Attaches and detaches slot handles. */
#include "listing.h"
#include "release.h"
#include "slot.h"

/* Ends an attachment that no handle knows of. */
static void attachment_drop(struct slotd *slotd, uint32_t id)
{
	static const struct call call;
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Detach detach = SLOTD__DETACH__INIT;
	struct slotd_request *request;

	detach.attachment = id;
	wire.call_case = SLOTD__REQUEST__CALL_DETACH;
	wire.detach = &detach;
	request = request_start(slotd, &call, &wire);
	if (request)
		request->depends_on = id;
	request_disown(slotd, request);
}

static void attach_finish(struct slotd_request *request)
{
	const struct slotd_slot_info *info = request->value;
	struct slotd_slot *slot = request->slot;

	if (!request_succeeded(request))
		return;
	if (!slot) {
		attachment_drop(request->slotd, request->id);
		return;
	}
	/* If two attach calls overlapped, the later could not ask to replace the earlier. */
	if (slot->attachment.id && !slot->attachment.lost &&
	    slot->attachment.id != request->depends_on)
		attachment_drop(request->slotd, slot->attachment.id);
	slot->attachment = (struct lease){ request->id };
	slot->exclusive = info->exclusive;
}

struct slotd_request *slotd_attach_async(struct slotd_slot *slot,
                                         enum slotd_disposition disposition,
                                         enum slotd_protocol protocol, unsigned flags)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN | CALL_HAS_EFFECT,
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
		.finish = attach_finish,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Attach attach = SLOTD__ATTACH__INIT;
	struct lease earlier = slot->attachment;
	struct slotd_request *request;

	if (flags & ~(SLOTD_ATTACH_ALLOW_EMPTY | SLOTD_ATTACH_EXCLUSIVE))
		return request_refuse_flags(slot->slotd);

	/* Hide a lost attachment from slot_start(), which would refuse the request as stale. */
	if (earlier.lost)
		slot->attachment = (struct lease){ 0 };
	attach.exclusive = !!(flags & SLOTD_ATTACH_EXCLUSIVE);
	attach.allow_empty = !!(flags & SLOTD_ATTACH_ALLOW_EMPTY);
	attach.protocol = (Slotd__Protocol)protocol;
	attach.disposition = (Slotd__Disposition)disposition;
	attach.replaces = slot->attachment.id;
	wire.call_case = SLOTD__REQUEST__CALL_ATTACH;
	wire.attach = &attach;
	request = slot_start(slot, &call, &wire);
	slot->attachment = earlier;
	return request;
}

enum slotd_code slotd_attach(struct slotd_slot *slot, enum slotd_disposition disposition,
                             enum slotd_protocol protocol, unsigned flags,
                             const struct slotd_slot_info **ret)
{
	return request_run(slot->slotd, slotd_attach_async(slot, disposition, protocol, flags),
	                   ret);
}

struct slotd_request *slotd_detach_async(struct slotd_slot *slot,
                                         enum slotd_disposition disposition)
{
	static const struct call call = { .traits = CALL_HAS_EFFECT | CALL_UNCANCELLABLE };
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Detach detach = SLOTD__DETACH__INIT;
	struct slotd_request *request;

	if (!slot->attachment.id)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
		                      "the slot handle is not attached");

	detach.attachment = slot->attachment.id;
	detach.disposition = (Slotd__Disposition)disposition;
	if (disposition != SLOTD_LEAVE) {
		wire.card_id = slot->card_id;
		wire.transaction = slot->transaction.lost ? 0 : slot->transaction.id;
	}
	wire.call_case = SLOTD__REQUEST__CALL_DETACH;
	wire.detach = &detach;
	request = slot->attachment.lost
	                  ? request_refuse(slot->slotd, SLOTD_ERROR_STALE, STALE_MESSAGE)
	                  : slot_start(slot, &call, &wire);
	if (!request)
		return NULL;
	request->depends_on = slot->attachment.id;
	request->moves_epoch = disposition != SLOTD_LEAVE;
	slot->attachment = (struct lease){ 0 };
	return request;
}

enum slotd_code slotd_detach(struct slotd_slot *slot, enum slotd_disposition disposition)
{
	return request_run(slot->slotd, slotd_detach_async(slot, disposition), NULL);
}

void slot_release_attachment(struct slotd_slot *slot)
{
	enum slotd_disposition disposition = slot->exclusive ? SLOTD_RESET : SLOTD_LEAVE;

	if (slot->attachment.id && !slot->attachment.lost)
		request_disown(slot->slotd, slotd_detach_async(slot, disposition));
}
