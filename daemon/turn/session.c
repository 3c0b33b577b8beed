/* Tracks what each client relies on in a card, so that no reset ends a session unnoticed. */
#include "turn/session.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "turn/policy.h"
#include "turn/queue.h"

struct session *sessions_find(struct list *sessions, const char *slot)
{
	struct session *new;

	list_for_each (struct session, session, sessions, link)
		if (strcmp(session->slot, slot) == 0)
			return session;
	new = calloc(1, sizeof(*new));
	if (!new)
		return NULL;
	snprintf(new->slot, sizeof(new->slot), "%s", slot);
	list_append(sessions, &new->link);
	return new;
}

void sessions_done(struct list *sessions)
{
	list_for_each_safe (struct session, session, sessions, link)
		free(session);
}

static bool secret_in_force(const struct slot *slot)
{
	return slot->view.state == CARD_READY && slot->card.power.secret_presented;
}

bool session_secret_is_anothers(const struct slot *slot, const struct peer *peer)
{
	return secret_in_force(slot) && queue_of(slot)->usage.secret_owner != peer->id;
}

void session_note_start(struct slot *slot, const struct peer *peer)
{
	struct card_usage *usage = &queue_of(slot)->usage;

	if (usage->last_user.id && usage->last_user.id != peer->id)
		usage->shared_epoch = slot->view.epoch;
	if (!secret_in_force(slot))
		usage->secret_owner = peer->id;
	usage->presentations = slot->card.power.presentations;
	usage->last_user = *peer;
}

void session_note_end(struct session *session, const struct slot *slot, bool failed)
{
	struct card_usage *usage = &queue_of(slot)->usage;
	bool same = session->card_id == slot->view.card_id && session->epoch == slot->view.epoch;
	/*
	 * The client need not be told of the reset that follows: it knows that a memory card's code
	 * lasts only for the turn, and that a failed command may cost a reset.
	 */
	bool ends = slot->card.power.lock_after_turn || (failed && slot_is_changing_power(slot));

	if (session->card_id != slot->view.card_id)
		session->excused_epoch = 0;
	session->card_id = slot->view.card_id;
	session->epoch = ends ? 0 : slot->view.epoch;
	if (slot->card.power.presentations != usage->presentations)
		usage->secret_owner = usage->last_user.id;
	session->unlocked = secret_in_force(slot) && (usage->secret_owner == usage->last_user.id ||
	                                              (same && session->unlocked));
}

static bool relies_on_card(const struct session *session, const struct slot *slot)
{
	return session->epoch && session->card_id == slot->view.card_id;
}

bool session_has_ended(const struct session *session, const struct slot *slot, uint64_t peer_id)
{
	const struct card_usage *usage = &queue_of(slot)->usage;

	if (!relies_on_card(session, slot) || session->epoch == slot->view.epoch)
		return false;
	return session->epoch < usage->imposed_epoch ? usage->informed != peer_id
	                                             : session->unlocked;
}

bool session_knows_epoch(const struct session *session, const struct slot *slot, uint32_t epoch)
{
	return epoch == slot->view.epoch ||
	       (session->card_id == slot->view.card_id && epoch == session->excused_epoch &&
	        epoch + 1 == slot->view.epoch);
}

static void log_reset(int level, const struct slot *slot, const struct peer *cause,
                      const char *reason)
{
	struct log_fields fields = peer_log_fields(cause, slot->view.name, ERROR_CARD_RESET);
	const struct peer *last = &queue_of(slot)->usage.last_user;

	if (last->id && last->id != cause->id)
		log_with(level, &fields,
		         "the card is reset because this client %s; that ends the session of %s "
		         "(pid %ld, uid %lu)",
		         reason, last->program, (long)last->pid, (unsigned long)last->uid);
	else
		log_with(level, &fields, "the card is reset because this client %s", reason);
}

static void impose_reset(int level, struct slot *slot, const struct peer *cause, const char *reason)
{
	struct card_usage *usage = &queue_of(slot)->usage;

	log_reset(level, slot, cause, reason);
	snprintf(usage->imposed_reason, sizeof(usage->imposed_reason), "%s (pid %ld) %s",
	         cause->program, (long)cause->pid, reason);
	usage->imposed_epoch = slot->view.epoch + 1;
	usage->informed = 0;
	slot_change_power(slot, DISPOSITION_POWER_CYCLE);
}

bool session_reset_between_users(struct session *session, struct slot *slot,
                                 const struct peer *peer, bool sends_commands)
{
	struct use_facts facts = {
		.sends_commands = sends_commands,
		.secret_presented = secret_in_force(slot),
		.other_user = queue_of(slot)->usage.last_user.uid != peer->uid,
	};

	/* Every APDU comes by here, so the configuration is searched only when it matters. */
	facts.users_share_secrets = facts.secret_presented && facts.other_user &&
	                            config_slot(slot->view.name)->reset_between_users == CHOICE_NO;
	if (policy_judge_use(facts) != VERDICT_RESET)
		return false;
	if (!relies_on_card(session, slot) || session->epoch != slot->view.epoch) {
		/* The new user has nothing on the card to lose, so its command may go on. */
		session->card_id = slot->view.card_id;
		session->epoch = 0;
		session->excused_epoch = slot->view.epoch;
	}
	impose_reset(LOG_NOTICE, slot, peer, "sent a command after another user's PIN or code");
	return true;
}

void session_reset_after_turn(struct slot *slot, const struct peer *peer, bool lone,
                              const char *trouble)
{
	struct card_usage *usage = &queue_of(slot)->usage;
	struct release_facts facts = {
		.met_card = slot->view.state == CARD_READY,
		.orderly = !trouble,
		.lone = lone,
		.code_presented = slot->card.power.lock_after_turn,
		.others_command = usage->last_user.id && usage->last_user.id != peer->id,
		.others_secret = session_secret_is_anothers(slot, peer),
	};
	bool routine = !trouble && usage->shared_epoch != slot->view.epoch;

	if (policy_judge_release(facts) != VERDICT_RESET)
		return;
	impose_reset(routine ? LOG_DEBUG : LOG_NOTICE, slot, peer,
	             trouble ? trouble : "used a memory card in a way that ends with its turn");
	usage->informed = peer->id;
}

void session_note_reset(struct slot *slot, const struct peer *peer)
{
	if (session_secret_is_anothers(slot, peer))
		log_reset(LOG_NOTICE, slot, peer, "asked for it");
}
