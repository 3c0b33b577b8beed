/*
 * What each piece of news means for the card in a slot. Nothing else changes view.state.
 *
 *   ABSENT -> INSERTED -> READY, MUTE or UNPOWERED, as each change of power ends -> ABSENT
 *
 * What happens if:
 * - a notice tells of a card while we hold one? It was swapped: a removal, then an insertion.
 * - that card was one that we found by asking? The notice may be its own, come late. It is, if
 *   the card still has the power that we gave it.
 * - a card that we powered has no power, or the reader is reopened? We may have missed a swap,
 *   so the card gets a new id. A reset would hide the loss of power, so a probe precedes it.
 * - the slot is a SAM socket? It has no switch, so only a power-on finds a card.
 */
#include "slot/state.h"

#include <string.h>
#include <sys/random.h>

#include "base/log.h"
#include "slot/listener.h"
#include "slot/statistics.h"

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

static void enter(struct slot *slot, enum card_state state, enum event_type event,
                  const char *detail)
{
	slot->view.state = state;
	history_append(event, &slot->view, detail);
}

static void insert(struct slot *slot)
{
	slot->view.card_id = next_card_id();
	slot->view.epoch = 1;
	slot->view.card_changes++;
	slot->statistics->insertions++;
	enter(slot, CARD_INSERTED, EVENT_CARD_INSERTED, NULL);
}

static void insert_and_power(struct slot *slot, bool contacts_dead)
{
	insert(slot);
	slot_change_power(slot, DISPOSITION_LEAVE);
	if (contacts_dead)
		slot->power_action = POWER_UP;
}

static void forget_card(struct slot *slot, enum error code, const char *why)
{
	struct slot_view *view = &slot->view;

	view->atr_size = 0;
	view->protocol = PROTOCOL_NONE;
	view->bit_rate = 0;
	view->memory_card = false;
	view->card_changes++;
	enter(slot, CARD_ABSENT, EVENT_CARD_REMOVED, NULL);
	view->card_id = 0;
	view->epoch = 0;
	slot->due &= ~TASK_POWER;
	slot->failed_power_changes = 0;
	if (slot->task == TASK_POWER || (slot->task == TASK_OPERATION && slot->reach.needs_card))
		runner_invalidate(&slot->runner, code, why);
}

static void remove_card(struct slot *slot, enum error code, const char *why)
{
	slot->card_is = CARD_IS_ANOTHER;
	if (slot->view.state == CARD_ABSENT)
		return;
	forget_card(slot, code, why);
	slot_listener->card_lost(slot, code, why, false);
}

static void doubt_card(struct slot *slot, enum error code, const char *why)
{
	slot_probe(slot);
	if (slot->view.state == CARD_ABSENT)
		return;
	slot->card_is = CARD_IS_LIKELY_THE_SAME;
	forget_card(slot, code, why);
	slot_listener->card_lost(slot, ERROR_CARD_CHANGED,
	                         "the card lost its power and may have been swapped; start again",
	                         true);
}

static void on_noticed_card(struct slot *slot)
{
	bool power_proves_identity =
		!slot->reader->traits.activates_cards &&
		(slot->view.state == CARD_READY || slot->view.state == CARD_INSERTED);

	if (slot->late_notice == NOTICE_DUE && power_proves_identity) {
		slot->late_notice = NOTICE_IN_DOUBT;
		slot_probe(slot);
		return;
	}
	slot->late_notice = NOTICE_NONE;
	if (slot->view.state != CARD_ABSENT)
		remove_card(slot, ERROR_CARD_CHANGED, "the card was swapped for another");
	insert_and_power(slot, slot->task == TASK_NONE);
}

static void on_seen(struct slot *slot, enum slot_news news)
{
	bool lost_power = news == NEWS_SEEN_UNPOWERED && slot->view.state == CARD_READY;

	if (slot->late_notice == NOTICE_IN_DOUBT) {
		slot->late_notice = NOTICE_NONE;
		if (lost_power)
			remove_card(slot, ERROR_CARD_CHANGED, "the card was swapped for another");
	}
	if (news == NEWS_SEEN_EMPTY) {
		remove_card(slot, ERROR_NO_CARD, "the card was removed");
	} else if (slot->view.state == CARD_ABSENT) {
		bool likely_the_same = slot->card_is == CARD_IS_LIKELY_THE_SAME;

		/* A suspend that cut the card's power has also reset the reader. */
		if (likely_the_same && news == NEWS_SEEN_UNPOWERED)
			reader_restore_settings(slot->reader);
		slot->late_notice = NOTICE_DUE;
		insert_and_power(slot, news == NEWS_SEEN_UNPOWERED && !likely_the_same);
	} else if (lost_power) {
		doubt_card(slot, ERROR_CARD_CHANGED, "the card lost its power");
	}
}

static void on_power_changing(struct slot *slot)
{
	if (slot->view.state != CARD_READY)
		return;
	slot->view.epoch++;
	/* From here on, having power no longer proves that it is the same card. */
	if (slot->late_notice == NOTICE_DUE)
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

void slot_take_news(struct slot *slot, enum slot_news news, const char *why)
{
	switch (news) {
	case NEWS_NOTICED_CARD:
		on_noticed_card(slot);
		break;
	case NEWS_NOTICED_EMPTY:
		slot->late_notice = NOTICE_NONE;
		/* fall through */
	case NEWS_CARD_MISSING:
		remove_card(slot, ERROR_NO_CARD, "the card was removed");
		break;
	case NEWS_SEEN_EMPTY:
	case NEWS_SEEN_UNPOWERED:
	case NEWS_SEEN_POWERED:
		on_seen(slot, news);
		break;
	case NEWS_POWER_CHANGING:
		on_power_changing(slot);
		break;
	case NEWS_ATR:
		on_atr(slot);
		break;
	case NEWS_SAM_FOUND:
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
	case NEWS_READER_RESTARTING:
		slot->failed_probes = 0;
		slot->statistics->recoveries++;
		history_append(EVENT_READER_FAULT, &slot->view, why);
		doubt_card(slot, ERROR_READER, why);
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
	else if (disposition == DISPOSITION_RESET && ready && !slot->view.memory_card)
		slot->power_action = POWER_WARM_RESET;
	else /* A memory card keeps a presented code until its power goes. */
		slot->power_action = POWER_CYCLE;
	slot->due |= ready ? TASK_POWER | TASK_PROBE : TASK_POWER;
	timer_soon(&slot->wake);
}
