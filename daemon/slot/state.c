/*
 * Insertions and removals. The cases:
 * - a notice says "changed" while we hold a card: a swap, so a removal and an insertion;
 * - the same for a card that we found by asking: it may be that card's own, late notice, and it
 *   is if the card still has the power that we gave it;
 * - a card that we powered has no power, or the reader was reopened: perhaps a swap that we
 *   missed, so the card gets a new id. A reset would hide that, so a probe precedes it;
 * - a SAM socket has no switch: only a power-on tells.
 */
#include "slot/state.h"

#include <sys/random.h>

#include "slot/history.h"
#include "slot/statistics.h"
#include "turn/transaction.h"

/* Leaves room to count up and stay exact in JSON. */
#define CARD_ID_BITS 52

/* A random start needs neither a clock nor a file, and a terminal may have neither. */
static uint64_t next_card_id(void)
{
	static uint64_t last;

	if (last == 0) {
		if (getrandom(&last, sizeof(last), GRND_INSECURE) < 0)
			(void)!getrandom(&last, sizeof(last), GRND_NONBLOCK);
		last = (last ^ wall_clock_us()) & ((UINT64_C(1) << CARD_ID_BITS) - 1);
	}
	return ++last;
}

void presence_insert(struct slot *slot)
{
	struct slot_view *view = &slot->view;

	view->state = CARD_INSERTED;
	view->card_id = next_card_id();
	view->epoch = 1;
	view->card_changes++;
	slot->card_is_new = true;
	slot->card_was_ready = false;
	slot->last_user = (struct peer){ 0 };
	slot->statistics->insertions++;
	history_append(EVENT_CARD_INSERTED, view, NULL);
}

static void forget_card(struct slot *slot, enum error code, const char *why)
{
	struct slot_view *view = &slot->view;
	bool uses_card =
		slot->work == WORK_POWER || (slot->work == WORK_JOB && slot->job->needs_card);

	view->state = CARD_ABSENT;
	view->atr_size = 0;
	view->protocol = PROTOCOL_NONE;
	view->bit_rate = 0;
	view->memory_card = false;
	view->card_changes++;
	history_append(EVENT_CARD_REMOVED, view, NULL);
	view->card_id = 0;
	view->epoch = 0;
	slot->power_wanted = false;
	slot->repeating_power = false;
	if (uses_card)
		runner_invalidate(&slot->runner, code, why);
}

void presence_remove(struct slot *slot, enum error code, const char *why)
{
	slot->keep_fallback = false;
	if (slot->view.state == CARD_ABSENT)
		return;
	forget_card(slot, code, why);
	turns_lose_card(slot, code, why, false);
}

void presence_doubt(struct slot *slot, enum error code, const char *why)
{
	slot_probe(slot);
	if (slot->view.state == CARD_ABSENT)
		return;
	slot->keep_fallback = true;
	forget_card(slot, code, why);
	turns_lose_card(slot, ERROR_CARD_CHANGED,
	                "the card lost its power and may have been swapped; start again", true);
}

static void insert_and_power(struct slot *slot, bool contacts_dead)
{
	presence_insert(slot);
	slot_change_power(slot, DISPOSITION_LEAVE);
	if (contacts_dead)
		slot->power_action = POWER_UP;
}

static bool power_proves_identity(const struct slot *slot)
{
	return !slot->reader->traits.activates_cards &&
	       (slot->view.state == CARD_READY || slot->view.state == CARD_INSERTED);
}

void presence_noticed(struct slot *slot, bool present, bool changed)
{
	bool had_card = slot->view.state != CARD_ABSENT;

	if (!changed) {
		/* The notice is about another slot, and this state may be older than ours. */
		if (present != had_card && !slot->view.sam)
			slot_probe(slot);
		return;
	}
	if (slot->view.sam) {
		if (present != had_card)
			slot_probe(slot);
		return;
	}
	if (present && slot->late_notice == NOTICE_DUE && power_proves_identity(slot)) {
		slot->late_notice = NOTICE_IN_DOUBT;
		slot_probe(slot);
		return;
	}
	slot->late_notice = NOTICE_NONE;
	if (!present) {
		presence_remove(slot, ERROR_NO_CARD, "the card was removed");
		return;
	}
	if (had_card)
		presence_remove(slot, ERROR_CARD_CHANGED, "the card was swapped for another");
	insert_and_power(slot, slot->work == WORK_NONE);
}

void presence_seen(struct slot *slot, enum presence presence)
{
	if (presence == PRESENCE_UNKNOWN)
		return;
	if (slot->late_notice == NOTICE_IN_DOUBT) {
		slot->late_notice = NOTICE_NONE;
		if (presence == PRESENCE_UNPOWERED && slot->view.state == CARD_READY)
			presence_remove(slot, ERROR_CARD_CHANGED,
			                "the card was swapped for another");
	}

	if (presence == PRESENCE_ABSENT) {
		presence_remove(slot, ERROR_NO_CARD, "the card was removed");
	} else if (presence == PRESENCE_UNPOWERED && slot->view.state == CARD_READY) {
		presence_doubt(slot, ERROR_CARD_CHANGED, "the card lost its power");
	} else if (slot->view.state == CARD_ABSENT) {
		/* A suspend that cut the card's power has also reset the reader. */
		if (slot->keep_fallback && presence == PRESENCE_UNPOWERED)
			reader_restore_settings(slot->reader);
		slot->late_notice = NOTICE_DUE;
		insert_and_power(slot, presence == PRESENCE_UNPOWERED && !slot->keep_fallback);
	}
}
