/* Counts a slot's attachments. An exclusive one is always alone. */
#include "turn/attachment.h"

#include "slot/history.h"

static void unlink_attachment(struct attachment *attachment)
{
	list_remove(&attachment->link);
	attachment->slot->view.attachments--;
	attachment->slot->view.exclusive = false;
	attachment->slot = NULL;
}

void attachment_start(struct attachment *attachment, struct slot *slot, struct attachment *replaced)
{
	if (replaced && replaced->slot == slot)
		unlink_attachment(replaced);
	else if (replaced)
		attachment_end(replaced);
	attachment->slot = slot;
	attachment->holder.since_ms = now_ms();
	list_append(&slot->attachments, &attachment->link);
	slot->view.attachments++;
	slot->view.exclusive = attachment->exclusive;
	history_append(EVENT_SHARING_CHANGED, &slot->view, NULL);
}

void attachment_end(struct attachment *attachment)
{
	struct slot *slot = attachment->slot;

	if (!slot)
		return;
	unlink_attachment(attachment);
	history_append(EVENT_SHARING_CHANGED, &slot->view, NULL);
}

const struct attachment *attachments_find_conflict(struct slot *slot, bool exclusive,
                                                   const struct attachment *except)
{
	if (!exclusive && !slot->view.exclusive)
		return NULL;
	list_for_each (struct attachment, attachment, &slot->attachments, link)
		if (attachment != except)
			return attachment;
	return NULL;
}

const struct attachment *attachments_find_exclusive(struct slot *slot)
{
	return attachments_find_conflict(slot, false, NULL);
}

bool attachments_fix_protocol(struct slot *slot, const struct attachment *except)
{
	list_for_each (struct attachment, attachment, &slot->attachments, link)
		if (attachment != except && attachment->card_id == slot->view.card_id &&
		    attachment->epoch == slot->view.epoch)
			return true;
	return false;
}

void attachments_orphan(struct slot *slot)
{
	list_for_each_safe (struct attachment, attachment, &slot->attachments, link)
		unlink_attachment(attachment);
}
