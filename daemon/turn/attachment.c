/* Counts a slot's attachments. An exclusive one is always alone. */
#include "turn/attachment.h"

#include "slot/history.h"
#include "turn/transaction.h"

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
	list_append(&queue_of(slot)->attachments, &attachment->link);
	attachment->session->evicted = false;
	slot->view.attachments++;
	slot->view.protocol_chosen |= attachment->card_id != 0;
	slot->view.exclusive = attachment->exclusive;
	history_append(EVENT_SHARING_CHANGED, &slot->view, NULL);
}

void attachment_end(struct attachment *attachment)
{
	struct slot *slot = attachment->slot;

	if (!slot) {
		attachment->session->evicted &= !attachment->exclusive;
		return;
	}
	unlink_attachment(attachment);
	history_append(EVENT_SHARING_CHANGED, &slot->view, NULL);
}

void attachment_abandon(struct attachment *attachment)
{
	if (attachment->slot && attachment->exclusive)
		session_reset_after_turn(attachment->slot, &attachment->holder.peer, false,
		                         "lost its exclusive attachment");
	attachment_end(attachment);
}

void attachment_evict(struct attachment *attachment, const char *why)
{
	struct log_fields fields = peer_log_fields(&attachment->holder.peer,
	                                           attachment->slot->view.name, ERROR_TURN_LOST);

	log_with(LOG_WARNING, &fields, "the exclusive attachment ends: %s", why);
	attachment_abandon(attachment);
	attachment->session->evicted = true;
}

enum verdict attachments_judge(const struct slot *slot, const struct job *job,
                               struct holder *ret_other)
{
	const struct slot_view *view = &slot->view;
	struct attach_facts facts = {
		.wants_exclusive = job->sharing == SHARING_EXCLUSIVE,
		.other_is_exclusive = view->exclusive,
		.changes_protocol = job_changes_protocol(job, slot),
		.protocol_in_use = session_secret_is_anothers(slot, &job->transaction->holder.peer),
	};

	list_for_each (struct attachment, each, &queue_of(slot)->attachments, link) {
		if (each->holder.peer.id == job->transaction->holder.peer.id &&
		    each->id == job->replaces)
			continue;
		if (!facts.others_attached)
			*ret_other = each->holder;
		facts.others_attached = true;
		facts.protocol_in_use |=
			each->card_id == view->card_id && each->epoch == view->epoch;
	}
	return policy_judge_attach(facts);
}

struct attachment *attachments_find_exclusive(const struct slot *slot)
{
	return slot->view.exclusive
	               ? list_first(&queue_of(slot)->attachments, struct attachment, link)
	               : NULL;
}

void attachments_orphan(struct slot *slot)
{
	list_for_each_safe (struct attachment, attachment, &queue_of(slot)->attachments, link)
		unlink_attachment(attachment);
}
