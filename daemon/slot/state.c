/*
 * What each piece of news means for the card in a slot. Nothing else changes view.state.
 *
 *   ABSENT -> INSERTED -> READY, MUTE or UNPOWERED, as each change of power ends -> ABSENT
 *
 * What happens if:
 * - a notice tells of a card? A probe confirms it, since some readers announce cards that are not
 *   there. If the slot held a card already, that was swapped: a removal, and then an insertion.
 * - a probe had found the card before any notice? The notice may be a late one for the same card.
 *   It counts as that if the card still has the power that we gave it.
 * - a card that we powered has no power, or the reader is reset? We may have missed a swap, so
 *   the card gets a new id and is INSERTED again. Nobody saw it leave, so it is not removed. A
 *   reset of the card would hide the loss of power, so a probe precedes it.
 * - the reader was out of reach? A probe decides, and a card that kept its power keeps its id.
 *   A card that had no power, or was being reset, is in doubt and gets a new id.
 * - the slot has no switch? Only a power-on finds a card, and silence means that there is none.
 *   If we only suspect that the switch is missing, a card that has worked becomes MUTE first, and
 *   counts as gone when the next power-on fails too.
 */
#include "slot/state.h"

#include <string.h>

#include "base/log.h"
#include "slot/listener.h"
#include "slot/statistics.h"

/* A reader's status may lag behind its notice of a card, so an empty slot is probed again. */
#define SECOND_LOOK_MS 250

static uint64_t last_card_id;

void slot_init_state(struct slot *slot)
{
	if (last_card_id == 0)
		last_card_id = random_origin();
	slot->last_old_id = last_card_id;
}

bool slot_may_hold(const struct slot *slot, uint64_t card_id)
{
	bool older = card_id <= slot->last_old_id || card_id > last_card_id;

	return card_id &&
	       (slot_gave_id(slot, card_id) || (older && slot->sighting != SIGHTING_CHANGE));
}

bool slot_may_lack_switch(const struct slot *slot)
{
	const struct model *model = slot->reader->traits.model;
	/*
	 * acsccid treats the ACR40T's slot as a SAM socket. Any slot but the first may be one too,
	 * unless the model lists its SAM sockets.
	 */
	bool suspect = model->features & MODEL_ACR40T_ESCAPES ||
	               (slot->view.index > 0 && !model->sam_slots);

	return slot->view.sam || (suspect && !slot->has_switch &&
	                          config_slot(slot->view.name)->mode != SLOT_MODE_EMV);
}

static void enter(struct slot *slot, enum card_state state, enum event_type event,
                  const char *detail)
{
	slot->view.state = state;
	history_append(event, &slot->view, detail);
}

static void insert(struct slot *slot)
{
	struct slot_view *view = &slot->view;

	view->insertion_id = view->card_id = ++last_card_id;
	view->epoch = 1;
	view->card_changes++;
	view->state = CARD_INSERTED;
	slot->inserted_ms = now_ms();
	slot->statistics->insertions++;
	if (slot->sighting < SIGHTING_CARD) {
		slot->sighting = SIGHTING_CARD;
		history_append_in_doubt(EVENT_CARD_INSERTED, view, NULL);
	} else {
		history_append(EVENT_CARD_INSERTED, view, NULL);
	}
}

/* Ends every task that was meant for the card under its present id. */
static void let_go(struct slot *slot, enum error code, const char *why)
{
	slot->due &= ~TASK_POWER;
	slot->failed_power_changes = 0;
	if (slot->task == TASK_POWER || (slot->task == TASK_OPERATION && slot->reach.needs_card))
		runner_invalidate(&slot->runner, code, why);
}

static void remove_card(struct slot *slot, enum error code, const char *why)
{
	struct slot_view *view = &slot->view, last = *view, left;
	enum sighting before = slot->sighting;

	slot->card_is = CARD_IS_ANOTHER;
	slot->sighting = SIGHTING_CHANGE;
	if (view->state == CARD_ABSENT) {
		if (before < SIGHTING_CARD && code != ERROR_NO_READER)
			history_give_notice(EVENT_NONE, view);
		return;
	}
	view->state = CARD_ABSENT;
	view->insertion_id = view->card_id = 0;
	view->epoch = 0;
	view->atr_size = 0;
	view->protocol = PROTOCOL_NONE;
	view->protocol_chosen = view->memory_card = false;
	view->bit_rate = 0;
	view->card_changes++;
	left = *view;
	left.insertion_id = last.insertion_id;
	left.card_id = last.card_id;
	left.epoch = last.epoch;
	if (code == ERROR_NO_READER)
		history_append_in_doubt(EVENT_CARD_REMOVED, &left, NULL);
	else
		history_append(EVENT_CARD_REMOVED, &left, NULL);
	let_go(slot, code, why);
	slot_listener->card_lost(slot, code, why, false);
}

static void doubt_card(struct slot *slot, enum error code, const char *why)
{
	struct slot_view *view = &slot->view;

	slot_probe(slot);
	if (view->state == CARD_ABSENT)
		return;
	slot->card_is = CARD_IS_LIKELY_THE_SAME;
	view->epoch += view->state == CARD_READY;
	view->card_id = ++last_card_id;
	view->state = CARD_INSERTED;
	view->protocol_chosen = false;
	let_go(slot, code, why);
	history_append_in_doubt(EVENT_CARD_POWERED_OFF, view, why);
	slot_change_power(slot, DISPOSITION_LEAVE);
	slot_listener->card_lost(slot, ERROR_CARD_CHANGED,
	                         "the card lost its power and may have been swapped; start again",
	                         true);
}

static void on_noticed_card(struct slot *slot)
{
	enum card_state state = slot->view.state;
	bool powered_by_us = state == CARD_READY || state == CARD_INSERTED;

	/* Even a reader without a switch announces its supposed card once, when it starts. */
	slot->has_switch |= slot->late_notice == NOTICE_NONE && slot->sighting != SIGHTING_NONE;
	slot_probe(slot);
	if (state == CARD_ABSENT) {
		slot->late_notice = NOTICE_UNCONFIRMED;
	} else if (slot->late_notice == NOTICE_DUE && powered_by_us) {
		slot->late_notice = NOTICE_IN_DOUBT;
		/* If the reader powers cards by itself, a new card has power too. */
		if (slot->reader->traits.activates_cards)
			doubt_card(slot, ERROR_CARD_CHANGED, "the card may have been swapped");
	} else if (slot->late_notice != NOTICE_RESUMING) {
		remove_card(slot, ERROR_CARD_CHANGED, "the card was swapped for another");
		slot->late_notice = NOTICE_UNCONFIRMED;
	}
}

static void on_seen_empty(struct slot *slot)
{
	if (slot->late_notice == NOTICE_UNCONFIRMED)
		timer_start(&slot->poll, SECOND_LOOK_MS);
	slot->late_notice = NOTICE_NONE;
	slot->has_switch = true;
	remove_card(slot, ERROR_NO_CARD, "the card was removed");
}

static void on_seen_card(struct slot *slot, bool powered)
{
	enum late_notice notice = slot->late_notice;
	bool lost_power = !powered && slot->view.state == CARD_READY;

	/* A notice that follows an unexplained loss of power tells of a swap. */
	if (notice == NOTICE_RESUMING)
		slot->late_notice = slot->reader->has_noticed ? NOTICE_NONE : NOTICE_DUE;
	else if (notice != NOTICE_DUE || lost_power)
		slot->late_notice = NOTICE_NONE;

	if (lost_power && notice == NOTICE_IN_DOUBT) {
		slot->has_switch = true;
		remove_card(slot, ERROR_CARD_CHANGED, "the card was swapped for another");
	}
	if (lost_power && slot->view.state == CARD_READY) {
		doubt_card(slot, ERROR_CARD_CHANGED, "the card lost its power");
	} else if (!powered && slot->card_is == CARD_IS_LIKELY_THE_SAME) {
		/* A suspend that cut the card's power has also reset the reader. */
		reader_restore_settings(slot->reader);
	} else if (slot->view.state == CARD_MUTE && slot_may_lack_switch(slot)) {
		slot_change_power(slot, DISPOSITION_LEAVE);
	} else if (slot->view.state == CARD_ABSENT) {
		if (notice == NOTICE_NONE &&
		    !(slot->sighting == SIGHTING_NONE && slot->reader->has_noticed))
			slot->late_notice = NOTICE_DUE;
		if (!slot_may_lack_switch(slot))
			insert(slot);
		slot->power_action = powered ? POWER_CYCLE : POWER_UP;
		slot->due |= TASK_POWER;
	}
}

static void on_power_changing(struct slot *slot)
{
	if (slot->view.state != CARD_READY)
		return;
	slot->view.epoch++;
	slot->view.protocol_chosen = false;
	/* Once we touch the card's power, a probe can no longer rule out a swap. */
	if (slot->late_notice == NOTICE_DUE || slot->late_notice == NOTICE_RESUMING)
		slot->late_notice = NOTICE_NONE;
}

static void show_atr(struct slot *slot)
{
	slot->view.atr_size = slot->card.atr.size;
	memcpy(slot->view.atr, slot->card.atr.bytes, sizeof(slot->view.atr));
}

/* PC/SC counts a card as present from its ATR on, and a PPS takes some 10 ms more. */
static void on_atr(struct slot *slot)
{
	if (slot->view.state != CARD_INSERTED || slot->view.atr_size > 0)
		return;
	show_atr(slot);
	history_give_notice(EVENT_CARD_ANSWERED, &slot->view);
}

static void on_powered_up(struct slot *slot)
{
	if (slot->card.atr.flaw && slot->view.epoch == 1)
		log_with(LOG_WARNING, &(struct log_fields){ .slot = slot->view.name },
		         "the card's ATR is malformed, but is used: %s", slot->card.atr.flaw);
	show_atr(slot);
	slot->view.protocol = slot->card.power.protocol;
	slot->view.bit_rate = slot->card.power.bit_rate;
	slot->view.memory_card = atr_is_memory_card(&slot->card.atr);
	enter(slot, CARD_READY, slot->view.epoch > 1 ? EVENT_CARD_RESET : EVENT_CARD_READY, NULL);
}

static void on_power_up_failed(struct slot *slot)
{
	const struct failure *failure = &slot->power.operation.failure;

	slot->problem = *failure;
	slot->view.protocol = PROTOCOL_NONE;
	slot->view.bit_rate = 0;
	log_with(LOG_NOTICE,
	         &(struct log_fields){ .slot = slot->view.name,
	                               .error = error_label(failure->code) },
	         "cannot power the card up: %s", failure->message);
	enter(slot, CARD_MUTE, EVENT_CARD_MUTE, failure->message);
}

static void on_reader_back(struct slot *slot, const char *fault, bool was_reset)
{
	/*
	 * The notice of a swap may have been lost. Only a card that still has its power rules a
	 * swap out, and only if neither we nor the reader may have powered it meanwhile.
	 */
	bool power_will_tell = slot->view.state == CARD_READY && slot->task != TASK_POWER &&
	                       slot->failed_power_changes == 0 && !was_reset &&
	                       !(fault && slot->reader->traits.activates_cards);

	slot->failed_probes = 0;
	if (fault) {
		slot->statistics->recoveries++;
		history_append(EVENT_READER_FAULT, &slot->view, fault);
	}
	slot->late_notice = NOTICE_RESUMING;
	if (power_will_tell)
		slot_probe(slot);
	/* An empty SAM socket has no session to lose, and probing it is slow. */
	else if (was_reset || !slot->view.sam || slot->view.state != CARD_ABSENT)
		doubt_card(slot, ERROR_READER,
		           fault ? fault : "the reader was out of reach for a moment");
}

void slot_take_news(struct slot *slot, enum slot_news news, const char *why)
{
	switch (news) {
	case NEWS_NOTICED_CARD:
		on_noticed_card(slot);
		break;
	case NEWS_NOTICED_EMPTY:
		slot->late_notice = NOTICE_NONE;
		/* A power-on that is looking for a card may have had its answer already. */
		if (slot->task == TASK_POWER && slot->view.state == CARD_ABSENT)
			slot_probe(slot);
		__attribute__((fallthrough));
	case NEWS_SEEN_EMPTY:
		on_seen_empty(slot);
		break;
	case NEWS_SEEN_UNPOWERED:
	case NEWS_SEEN_POWERED:
		on_seen_card(slot, news == NEWS_SEEN_POWERED);
		break;
	case NEWS_CARD_MISSING:
		remove_card(slot, ERROR_NO_CARD, "the card was removed");
		break;
	case NEWS_SILENCE:
		/*
		 * Silence does not prove that the slot is empty. A card from before the reader came
		 * may only have missed this power-on.
		 */
		if (slot->view.state != CARD_ABSENT)
			remove_card(slot, ERROR_NO_CARD, "the card was removed");
		else if (slot->sighting == SIGHTING_NONE)
			slot->sighting = SIGHTING_SILENCE;
		break;
	case NEWS_POWER_CHANGING:
		on_power_changing(slot);
		break;
	case NEWS_ATR:
		on_atr(slot);
		break;
	case NEWS_CARD_FOUND:
		slot->card_is = CARD_IS_KNOWN;
		insert(slot);
		break;
	case NEWS_POWERED_UP:
		on_powered_up(slot);
		break;
	case NEWS_POWER_UP_FAILED:
		on_power_up_failed(slot);
		break;
	case NEWS_POWERED_OFF:
		if (slot->view.state != CARD_UNPOWERED)
			enter(slot, CARD_UNPOWERED, EVENT_CARD_POWERED_OFF, NULL);
		break;
	case NEWS_READER_RESUMED:
	case NEWS_READER_RESTARTING:
		on_reader_back(slot, why, news == NEWS_READER_RESTARTING);
		break;
	case NEWS_READER_GONE:
		remove_card(slot, ERROR_NO_READER, why);
		break;
	}
}

void slot_probe(struct slot *slot)
{
	slot->due |= TASK_PROBE;
	timer_soon(&slot->wake);
}

void slot_change_power(struct slot *slot, enum disposition disposition)
{
	bool ready = slot->view.state == CARD_READY && !(slot->due & TASK_POWER);

	if (slot->view.state == CARD_ABSENT || (disposition == DISPOSITION_LEAVE && ready))
		return;
	if (disposition == DISPOSITION_POWER_OFF)
		slot->power_action = POWER_OFF;
	else if (disposition == DISPOSITION_RESET && ready && !slot->view.memory_card &&
	         !slot->card.power.memory.type)
		slot->power_action = POWER_WARM_RESET;
	else /* A memory card keeps a presented code until its power goes. */
		slot->power_action = POWER_CYCLE;
	slot->due |= ready ? TASK_POWER | TASK_PROBE : TASK_POWER;
	timer_soon(&slot->wake);
}
