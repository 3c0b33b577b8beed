/* Runs a slot's tasks one at a time, and turns their results into news for state.c. */
#include "slot/slot.h"

#include <stdlib.h>
#include <string.h>

#include "slot/listener.h"
#include "slot/state.h"
#include "slot/statistics.h"

/*
 * The patience of a probe or a change of power. Each of their commands has its own timeout, but the
 * patience must also cover the wait for a busy reader.
 */
#define HOUSEKEEPING_PATIENCE_MS 60000
#define FAILED_PROBES_MAX 3
#define FAILED_POWER_CHANGES_MAX 2
#define POLL_INTERVAL_MS 250

static void start(struct slot *slot, enum slot_task task, struct operation *operation,
                  unsigned patience_ms)
{
	slot->due &= ~task;
	slot->task = task;
	slot->task_card_id = slot->view.card_id;
	slot->runner.time_requests_renew = !config_current()->command_timeout_set;
	runner_start(&slot->runner, operation, patience_ms);
}

void slot_run(struct slot *slot, struct operation *operation, struct reach reach,
              unsigned patience_ms)
{
	slot->operation = operation;
	slot->reach = reach;
	start(slot, TASK_OPERATION, operation, patience_ms);
}

static void start_power(struct slot *slot, enum power_action action)
{
	if (slot->card_is != CARD_IS_KNOWN || slot->view.state == CARD_ABSENT)
		card_init(&slot->card, &slot->reader->traits, slot->view.index,
		          slot->card_is == CARD_IS_LIKELY_THE_SAME);
	slot->card_is = CARD_IS_KNOWN;
	slot->card.emv = config_slot(slot->view.name)->mode == SLOT_MODE_EMV;
	if (action != POWER_OFF)
		slot->card.atr.size = 0;
	slot_take_news(slot, NEWS_POWER_CHANGING, NULL);
	power_change_init(&slot->power, &slot->card, action);
	start(slot, TASK_POWER, &slot->power.operation, HOUSEKEEPING_PATIENCE_MS);
}

static void start_probe(struct slot *slot)
{
	if (slot->view.sam && slot->view.state == CARD_ABSENT) {
		slot->due &= ~TASK_PROBE;
		start_power(slot, POWER_CYCLE);
		return;
	}
	simple_command_init(&slot->probe, (struct reader_command){ .verb = READER_STATUS });
	start(slot, TASK_PROBE, &slot->probe.operation, HOUSEKEEPING_PATIENCE_MS);
}

/*
 * A card that was swapped in unseen gives itself away only by having no power. A change of power
 * would hide that, so a probe that is due goes first.
 */
static bool must_probe_first(const struct slot *slot)
{
	return slot->due & TASK_PROBE && slot->failed_power_changes == 0 &&
	       (slot->view.state == CARD_READY || slot->card_is == CARD_IS_LIKELY_THE_SAME);
}

static void on_wake(void *owner)
{
	struct slot *slot = owner;

	if (slot->task != TASK_NONE || (slot->due & TASK_STOP && slot_is_stopped(slot)))
		return;
	if (slot->due & TASK_STOP)
		start_power(slot, POWER_OFF);
	else if (slot->due & TASK_POWER && !must_probe_first(slot))
		start_power(slot, slot->power_action);
	else if (slot->due & TASK_PROBE)
		start_probe(slot);
	else
		slot_listener->settled(slot);
}

static void take_presence(struct slot *slot)
{
	static const enum slot_news news[] = {
		[PRESENCE_ABSENT] = NEWS_SEEN_EMPTY,
		[PRESENCE_UNPOWERED] = NEWS_SEEN_UNPOWERED,
		[PRESENCE_POWERED] = NEWS_SEEN_POWERED,
	};

	if (slot->runner.presence != PRESENCE_UNKNOWN)
		slot_take_news(slot, news[slot->runner.presence], NULL);
}

static void repeat_probe(struct slot *slot)
{
	if (++slot->failed_probes < FAILED_PROBES_MAX)
		slot_probe(slot);
}

static void on_probed(struct slot *slot)
{
	enum presence presence = slot->runner.presence;

	if (presence == PRESENCE_UNKNOWN || slot->task_card_id != slot->view.card_id) {
		repeat_probe(slot);
		return;
	}
	slot->failed_probes = 0;
	/* Without a switch, a reader knows whether a SAM has power, but not that it is gone. */
	if (!slot->view.sam || presence != PRESENCE_ABSENT)
		take_presence(slot);
}

/* One error of the reader must not leave a good card mute, or powered against a client's wish. */
static bool repeat_power_change(struct slot *slot, enum error code)
{
	if ((code != ERROR_READER && code != ERROR_TIMEOUT) ||
	    ++slot->failed_power_changes == FAILED_POWER_CHANGES_MAX) {
		slot->failed_power_changes = 0;
		return false;
	}
	if (!(slot->due & TASK_POWER))
		slot->power_action = slot->power.action == POWER_OFF ? POWER_OFF : POWER_CYCLE;
	slot->due |= TASK_POWER;
	return true;
}

static bool silence_means_empty(const struct slot *slot)
{
	enum card_state state = slot->view.state;

	return slot->card.atr.size == 0 && slot_may_lack_switch(slot) &&
	       (slot->view.sam || (state != CARD_READY && state != CARD_UNPOWERED));
}

static void on_power_changed(struct slot *slot)
{
	enum error code = slot->power.operation.failure.code;

	if (slot->task_card_id != slot->view.card_id)
		return;
	if (code == ERROR_NO_CARD || (code == ERROR_CARD_MUTE && silence_means_empty(slot))) {
		slot_take_news(slot,
		               code == ERROR_NO_CARD || slot->view.sam ? NEWS_CARD_MISSING
		                                                       : NEWS_SILENCE,
		               NULL);
		return;
	}
	if (slot->view.state == CARD_ABSENT) {
		/* Only a card can give an ATR, good or bad. */
		if (code && slot->view.sam && slot->card.atr.size == 0) {
			repeat_probe(slot);
			return;
		}
		slot->failed_probes = 0;
		slot_take_news(slot, NEWS_CARD_FOUND, NULL);
	}
	if (repeat_power_change(slot, code))
		return;
	/* A power-off counts even if it failed, since the next power-up starts with another. */
	if (slot->power.action == POWER_OFF) {
		slot_take_news(slot, NEWS_POWERED_OFF, NULL);
		return;
	}
	slot->power_ups++;
	if (slot->card.wanted_once)
		slot->card.wanted_protocol = PROTOCOL_NONE;
	slot->card.wanted_once = false;
	slot_take_news(slot, code ? NEWS_POWER_UP_FAILED : NEWS_POWERED_UP, NULL);
}

static void mend_card(struct slot *slot, const struct operation *operation)
{
	bool out_of_step = operation->failure.code && operation->needs_reset;

	if (operation->failure.code)
		take_presence(slot);
	if (out_of_step && slot->reach.spares_card)
		slot_probe(slot);
	else if (out_of_step && slot->card.emv)
		slot_change_power(slot, DISPOSITION_POWER_OFF);
	else if (out_of_step || slot->card.power.restart_wanted)
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
}

static void on_task_ended(struct runner *runner)
{
	struct slot *slot = container_of(runner, struct slot, runner);
	enum slot_task task = slot->task;

	slot->task = TASK_NONE;
	timer_soon(&slot->wake);
	if (task == TASK_PROBE) {
		on_probed(slot);
	} else if (task == TASK_POWER) {
		on_power_changed(slot);
	} else if (task == TASK_OPERATION) {
		if (slot->task_card_id == slot->view.card_id && slot->view.state == CARD_READY)
			mend_card(slot, slot->operation);
		slot_listener->ran(slot);
	}
}

static bool is_task_wanted(struct runner *runner)
{
	struct slot *slot = container_of(runner, struct slot, runner);

	return slot->task != TASK_OPERATION || slot_listener->is_wanted(slot);
}

static void on_task_stepped(struct runner *runner)
{
	struct slot *slot = container_of(runner, struct slot, runner);

	if (slot->task == TASK_OPERATION)
		slot_listener->stepped(slot);
	else if (slot->task == TASK_POWER && slot->power.state == POWER_STATE_NEGOTIATING &&
	         slot->task_card_id == slot->view.card_id)
		slot_take_news(slot, NEWS_ATR, NULL);
}

void slot_schedule_poll(struct slot *slot)
{
	const struct reader *reader = slot->reader;
	uint32_t interval = reader->settings.poll_interval_ms;

	if (!interval && !reader->traits.notifies)
		interval = POLL_INTERVAL_MS;
	if (interval && !slot->view.sam)
		timer_start(&slot->poll, interval);
	else
		timer_stop(&slot->poll);
}

static void on_poll(void *owner)
{
	struct slot *slot = owner;

	/*
	 * A running task reveals a removal by itself. In a slot without a switch only a power-on
	 * finds a card, and that is too slow for polling.
	 */
	if (slot_is_settled(slot) &&
	    (slot->view.state == CARD_READY || !slot_may_lack_switch(slot)))
		slot_probe(slot);
	slot_schedule_poll(slot);
}

struct slot *slot_new(struct reader *reader, unsigned index)
{
	struct slot *slot = calloc(1, sizeof(*slot));
	unsigned number = reader->first_slot + index;

	if (!slot || !slot_listener->added(slot)) {
		free(slot);
		return NULL;
	}
	reader_name_slot(reader, index, slot->view.name);
	slot->view.reader = reader->identity;
	slot->view.index = index;
	slot->view.sam = number < 8 && reader->traits.model->sam_slots & 1U << number;
	slot->reader = reader;
	card_init(&slot->card, &reader->traits, index, false);
	slot_init_state(slot);
	slot->statistics = statistics_for(slot->view.name);
	timer_init(&slot->wake, on_wake, slot);
	timer_init(&slot->poll, on_poll, slot);
	runner_init(&slot->runner, reader, index, URGENCY_NORMAL, on_task_ended);
	slot->runner.is_wanted = is_task_wanted;
	slot->runner.stepped = on_task_stepped;
	slot_probe(slot);
	slot_schedule_poll(slot);
	return slot;
}

void slot_stop(struct slot *slot)
{
	slot->due |= TASK_STOP;
	timer_soon(&slot->wake);
}

void slot_free(struct slot *slot)
{
	static const char why[] = "the reader is gone; check its cable";

	slot_take_news(slot, NEWS_READER_GONE, why);
	if (slot->task != TASK_OPERATION)
		slot->task = TASK_NONE;
	runner_cut(&slot->runner, ERROR_NO_READER, why);
	slot_listener->removed(slot, why);
	history_append(EVENT_READER_REMOVED, &slot->view, NULL);
	timer_stop(&slot->wake);
	timer_stop(&slot->poll);
	explicit_bzero(slot, sizeof(*slot));
	free(slot);
}
