/* Compares the card, epoch and protocol that a job names with what is in its slot. */
#include "turn/check.h"

#include "turn/attachment.h"

bool job_refuse(struct job *job, enum error code, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	if (!job->failure.code)
		failure_set_list(&job->failure, code, format, list);
	va_end(list);
	return false;
}

bool job_check_attachments(struct job *job, const struct slot *slot)
{
	struct holder other = { 0 };
	enum verdict verdict = job->sharing ? attachments_judge(slot, job, &other) : VERDICT_GRANT;

	if (verdict == VERDICT_REFUSE_EXCLUSIVE) {
		job->blocker = other;
		return job_refuse(
			job, ERROR_EXCLUSIVE,
			"slot %s cannot be shared that way with %s (pid %ld); try again later",
			slot->view.name, other.peer.program, (long)other.peer.pid);
	}
	if (verdict == VERDICT_REFUSE_PROTOCOL)
		return job_refuse(
			job, ERROR_PROTOCOL_MISMATCH,
			"another program is using the card with T=%d; accept that protocol",
			slot->view.protocol == PROTOCOL_T1);
	return true;
}

static bool names_other_card(const struct job *job, const struct slot *slot)
{
	return job_is_first_slot(job) && job->card_id && job->card_id != slot->view.card_id;
}

static bool names_other_epoch(const struct job *job, const struct slot *slot)
{
	return job_is_first_slot(job) && job->epoch &&
	       !session_knows_epoch(job->session, slot, job->epoch);
}

static bool was_evicted(const struct job *job)
{
	return job->session->evicted && !job->sharing && job->role != JOB_END;
}

bool job_check_card(struct job *job, const struct slot *slot)
{
	if (was_evicted(job))
		return job_refuse(job, ERROR_TURN_LOST,
		                  "an operator has ended this program's exclusive use of slot %s; "
		                  "attach again",
		                  slot->view.name);
	if (slot->view.state == CARD_ABSENT && (job->needs_card || names_other_card(job, slot)))
		return slot->sighting == SIGHTING_NONE
		               ? job_refuse(job, ERROR_READER,
		                            "the reader does not say if it has a card")
		               : job_refuse(job, ERROR_NO_CARD, "no card in slot %s; insert one",
		                            slot->view.name);
	if (names_other_card(job, slot))
		return job_refuse(job, ERROR_CARD_CHANGED,
		                  slot_may_hold(slot, job->card_id)
		                          ? "the card in slot %s lost its power, and may have been "
		                            "swapped; start again"
		                          : "another card is in slot %s now",
		                  slot->view.name);
	return true;
}

bool job_check_epoch(struct job *job, const struct slot *slot)
{
	const struct card_usage *usage = &queue_of(slot)->usage;
	bool commands = job->operation && job->needs_card;
	bool ended = session_has_ended(job->session, slot, job_peer(job)->id);
	bool imposed = ended && job->session->epoch < usage->imposed_epoch;

	if (names_other_epoch(job, slot) || (commands && job->card_id && ended)) {
		/*
		 * The transaction's later commands fail too, but a client with lone requests is
		 * told only once.
		 */
		if (commands && ended)
			job->turn->epoch = job->session->epoch;
		job->session->epoch = 0;
		if (imposed)
			return job_refuse(job, ERROR_CARD_RESET,
			                  "the card was reset because %s; start again",
			                  usage->imposed_reason);
		return job_refuse(job, ERROR_CARD_RESET,
		                  "the card has been reset since it was last used; start again");
	}
	if (commands && job->turn->epoch && job->turn->epoch != slot->view.epoch)
		return job_refuse(job, ERROR_CARD_RESET,
		                  "the card was reset in this transaction; start again");
	return true;
}

static bool lacks_protocol(const struct job *job, const struct slot *slot)
{
	return job_changes_protocol(job, slot) && !job_protocol_is_offered(job, slot);
}

bool job_refuse_protocol(struct job *job)
{
	return job_refuse(job, ERROR_PROTOCOL_MISMATCH, "the card does not run T=%d in this reader",
	                  job->protocol == PROTOCOL_T1);
}

bool job_may_use_card(const struct job *job)
{
	if (job->detaches)
		return false;
	return job_uses_card(job) || job->role == JOB_BEGIN ||
	       job->disposition != DISPOSITION_LEAVE || job->sharing == SHARING_EXCLUSIVE ||
	       (job->needs_card && !job->operation);
}

static bool only_powers_up(const struct job *job)
{
	return job->role == JOB_WORK && job->needs_card && !job->operation && !job->sharing &&
	       job->disposition == DISPOSITION_LEAVE;
}

bool job_answer_is_known(const struct job *job)
{
	const struct slot *slot = job->turn->slot;
	const struct slot_view *view = &slot->view;
	struct holder other;

	if (was_evicted(job) ||
	    (job->sharing && attachments_judge(slot, job, &other) != VERDICT_GRANT))
		return true;
	if (view->card_id && (names_other_card(job, slot) ||
	                      (job->epoch < view->epoch && names_other_epoch(job, slot))))
		return true;
	if (view->state != CARD_READY)
		return job->only_looks && !job->needs_card;
	return lacks_protocol(job, slot) || ((job->only_looks || only_powers_up(job)) &&
	                                     (!job->protocol || job->protocol == view->protocol));
}

void job_answer(struct job *job)
{
	const struct slot *slot = job->turn->slot;

	if (!job_check_attachments(job, slot) || !job_check_card(job, slot))
		return;
	job->stamp.card_id = slot->view.card_id;
	job->stamp.epoch = slot->view.epoch;
	job->stamp.used_by_other = true;
	if (job_check_epoch(job, slot) && lacks_protocol(job, slot))
		job_refuse_protocol(job);
}
