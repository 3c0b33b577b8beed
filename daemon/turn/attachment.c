/* Counts a slot's attachments. An exclusive one is always alone. */
#include "turn/attachment.h"

#include "slot/history.h"
#include "turn/job.h"
#include "turn/policy.h"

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

void attachment_abandon(struct attachment *attachment)
{
	struct slot *slot = attachment->slot;
	struct release_facts facts = {
		.met_card = slot && attachment->exclusive && slot->view.state == CARD_READY,
	};

	if (policy_judge_release(facts) == VERDICT_RESET)
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
	attachment_end(attachment);
}

void attachments_admit(struct slot *slot, struct job *job, bool exclusive,
                       const struct attachment *except)
{
	const struct slot_view *view = &slot->view;
	struct attach_facts facts = {
		.wants_exclusive = exclusive,
		.other_is_exclusive = view->exclusive,
		.changes_protocol = job->protocol && job->disposition == DISPOSITION_LEAVE &&
		                    view->state == CARD_READY && view->protocol != job->protocol,
	};
	struct holder other = { 0 };
	enum verdict verdict;

	list_for_each (struct attachment, each, &queue_of(slot)->attachments, link) {
		if (each == except)
			continue;
		if (!facts.others_attached)
			other = each->holder;
		facts.others_attached = true;
		facts.protocol_in_use |=
			each->card_id == view->card_id && each->epoch == view->epoch;
	}
	verdict = policy_judge_attach(facts);
	if (verdict == VERDICT_REFUSE_EXCLUSIVE) {
		job->blocker = other;
		failure_set(&job->failure, ERROR_EXCLUSIVE,
		            "slot %s cannot be shared that way with %s (pid %ld); try again later",
		            view->name, other.peer.program, (long)other.peer.pid);
	} else if (verdict == VERDICT_REFUSE_PROTOCOL) {
		failure_set(&job->failure, ERROR_PROTOCOL_MISMATCH,
		            "another program is using the card with T=%d; accept that protocol",
		            view->protocol == PROTOCOL_T1);
	}
}

const struct attachment *attachments_find_exclusive(struct slot *slot)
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
