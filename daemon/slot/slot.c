/* A slot's own work, probing and powering, goes before any job's. */
#include "slot/slot.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "slot/history.h"
#include "slot/state.h"
#include "slot/statistics.h"
#include "turn/attachment.h"
#include "turn/job.h"
#include "turn/transaction.h"

/* Each command has a timeout of its own; this also covers the wait for a busy reader. */
#define HOUSEKEEPING_PATIENCE_MS 60000
#define FAILED_PROBES_MAX 3
#define POLL_INTERVAL_MS 250

bool slot_is_settled(const struct slot *slot)
{
	return slot->work == WORK_NONE && !slot->probe_wanted && !slot->power_wanted;
}

void slot_wake(struct slot *slot)
{
	timer_soon(&slot->wake);
}

void slot_probe(struct slot *slot)
{
	slot->probe_wanted = true;
	slot_wake(slot);
}

void slot_look_for_card(struct slot *slot)
{
	/* Such a job waits for a probe already, and one after another would starve it. */
	if (slot->view.state == CARD_ABSENT && !turns_await_slot(slot))
		slot_probe(slot);
}

void slot_change_power(struct slot *slot, enum disposition disposition)
{
	bool ready = slot->view.state == CARD_READY && !slot->power_wanted;

	if (slot->view.state == CARD_ABSENT || (disposition == DISPOSITION_LEAVE && ready))
		return;
	if (disposition == DISPOSITION_POWER_OFF)
		slot->power_action = POWER_OFF;
	else if (disposition == DISPOSITION_RESET && ready && !slot->view.memory_card)
		slot->power_action = POWER_WARM_RESET;
	else /* A memory card keeps a presented code until its power goes. */
		slot->power_action = POWER_CYCLE;
	slot->power_wanted = true;
	slot->probe_wanted |= ready;
	slot_wake(slot);
}

static void start_work(struct slot *slot, enum slot_work work, struct operation *operation,
                       unsigned patience_ms)
{
	slot->work = work;
	slot->work_card_id = slot->view.card_id;
	runner_start(&slot->runner, operation, patience_ms);
}

void slot_run(struct slot *slot, struct job *job, unsigned patience_ms)
{
	slot->job = job;
	start_work(slot, WORK_JOB, job->operation, patience_ms);
}

static void start_power(struct slot *slot, enum power_action action)
{
	if (slot->card_is_new || slot->view.state == CARD_ABSENT) {
		slot->card = (struct card){
			.reader = &slot->reader->traits,
			.slot_index = slot->view.index,
			.fallback = slot->keep_fallback ? slot->card.fallback : FALLBACK_NONE,
		};
		slot->card_is_new = false;
		slot->keep_fallback = false;
	}
	if (slot->view.state == CARD_READY) {
		slot->view.epoch++;
		/* From here on, having power no longer proves that it is the same card. */
		if (slot->late_notice == NOTICE_DUE)
			slot->late_notice = NOTICE_NONE;
	}
	slot->power_wanted = false;
	power_change_init(&slot->power, &slot->card, action);
	start_work(slot, WORK_POWER, &slot->power.operation, HOUSEKEEPING_PATIENCE_MS);
}

static void start_probe(struct slot *slot)
{
	slot->probe_wanted = false;
	if (slot->view.sam && slot->view.state == CARD_ABSENT) {
		start_power(slot, POWER_CYCLE);
		return;
	}
	simple_command_init(&slot->probe, (struct reader_command){ .verb = READER_STATUS });
	start_work(slot, WORK_PROBE, &slot->probe.operation, HOUSEKEEPING_PATIENCE_MS);
}

bool slot_is_stopped(const struct slot *slot)
{
	return slot->work == WORK_NONE && list_empty(&slot->turns) &&
	       (slot->view.state == CARD_ABSENT || slot->view.state == CARD_UNPOWERED);
}

/* Its power is all that tells a card from one that was swapped in unseen, so we look first. */
static bool must_probe_first(const struct slot *slot)
{
	return slot->probe_wanted && slot->view.state == CARD_READY && !slot->repeating_power;
}

static void on_wake(void *owner)
{
	struct slot *slot = owner;

	if (slot->work != WORK_NONE)
		return;
	if (slot->stopping) {
		if (list_empty(&slot->turns) && !slot_is_stopped(slot))
			start_power(slot, POWER_OFF);
	} else if (slot->power_wanted && !must_probe_first(slot)) {
		start_power(slot, slot->power_action);
	} else if (slot->probe_wanted) {
		start_probe(slot);
	} else {
		turns_wake(slot);
	}
}

static void on_probed(struct slot *slot)
{
	enum presence presence = slot->runner.presence;

	if (presence == PRESENCE_UNKNOWN || slot->work_card_id != slot->view.card_id) {
		slot->probe_wanted |= ++slot->failed_probes < FAILED_PROBES_MAX;
		return;
	}
	slot->failed_probes = 0;
	/* Without a switch, a reader knows whether a SAM has power, but not that it is gone. */
	if (!slot->view.sam || presence != PRESENCE_ABSENT)
		presence_seen(slot, presence);
}

static void show_atr(struct slot *slot)
{
	slot->view.atr_size = slot->card.atr.size;
	memcpy(slot->view.atr, slot->card.atr.bytes, sizeof(slot->view.atr));
}

static void on_powered_up(struct slot *slot)
{
	const struct card *card = &slot->card;
	struct slot_view *view = &slot->view;

	view->state = CARD_READY;
	show_atr(slot);
	view->protocol = card->power.protocol;
	view->bit_rate = card->power.bit_rate;
	view->memory_card = atr_is_memory_card(&card->atr);
	history_append(slot->card_was_ready ? EVENT_CARD_RESET : EVENT_CARD_READY, view, NULL);
	slot->card_was_ready = true;
}

static void on_power_up_failed(struct slot *slot, const struct failure *failure)
{
	slot->problem = *failure;
	slot->view.state = CARD_MUTE;
	slot->view.protocol = PROTOCOL_NONE;
	slot->view.bit_rate = 0;
	log_with(LOG_NOTICE,
	         &(struct log_fields){ .slot = slot->view.name,
	                               .error = error_label(failure->code) },
	         "cannot power the card up: %s", failure->message);
	history_append(EVENT_CARD_MUTE, &slot->view, failure->message);
}

/* A reader's one mistake must not leave a good card mute, or powered against a client's wish. */
static bool repeat_power_change(struct slot *slot, enum error code)
{
	slot->repeating_power =
		!slot->repeating_power && (code == ERROR_READER || code == ERROR_TIMEOUT);
	if (slot->repeating_power && !slot->power_wanted) {
		slot->power_action = slot->power.action == POWER_OFF ? POWER_OFF : POWER_CYCLE;
		slot->power_wanted = true;
	}
	return slot->repeating_power;
}

static void on_power_changed(struct slot *slot)
{
	const struct failure *failure = &slot->power.operation.failure;
	struct slot_view *view = &slot->view;
	bool silent = failure->code == ERROR_CARD_MUTE || failure->code == ERROR_NO_CARD;

	if (slot->work_card_id != view->card_id)
		return;
	if (failure->code == ERROR_NO_CARD || (view->sam && silent)) {
		presence_remove(slot, ERROR_NO_CARD, "the card was removed");
		return;
	}
	if (view->state == CARD_ABSENT) {
		/* A SAM socket was probed. Only a card can give an ATR, good or bad. */
		if (failure->code && slot->card.atr.size == 0) {
			slot->probe_wanted |= ++slot->failed_probes < FAILED_PROBES_MAX;
			return;
		}
		slot->failed_probes = 0;
		presence_insert(slot);
		slot->card_is_new = false;
	}
	if (repeat_power_change(slot, failure->code))
		return;

	if (slot->power.action == POWER_OFF) {
		/* Even after a failure: the next power-up starts with a power-off. */
		bool was_off = view->state == CARD_UNPOWERED;

		view->state = CARD_UNPOWERED;
		if (!was_off)
			history_append(EVENT_CARD_POWERED_OFF, view, NULL);
		return;
	}
	slot->power_ups++;
	if (slot->card.wanted_once)
		slot->card.wanted_protocol = PROTOCOL_NONE;
	slot->card.wanted_once = false;
	if (failure->code)
		on_power_up_failed(slot, failure);
	else
		on_powered_up(slot);
}

static void mend_card_after(struct slot *slot, const struct job *job)
{
	const struct operation *operation = job->operation;
	bool out_of_step = operation->failure.code && operation->needs_reset;

	if (operation->failure.code)
		presence_seen(slot, slot->runner.presence);
	if (out_of_step && job->spares_card)
		slot_probe(slot);
	else if (out_of_step || slot->card.power.restart_wanted)
		slot_change_power(slot, DISPOSITION_POWER_CYCLE);
}

static void on_job_ran(struct slot *slot)
{
	struct job *job = slot->job;

	slot->job = NULL;
	if (slot->work_card_id == slot->view.card_id && slot->view.state == CARD_READY)
		mend_card_after(slot, job);
	job_operation_ended(job);
}

static void on_work_ended(struct runner *runner)
{
	struct slot *slot = container_of(runner, struct slot, runner);
	enum slot_work work = slot->work;

	slot->work = WORK_NONE;
	slot_wake(slot);
	if (work == WORK_PROBE)
		on_probed(slot);
	else if (work == WORK_POWER)
		on_power_changed(slot);
	else if (work == WORK_JOB)
		on_job_ran(slot);
}

/* PC/SC counts a card as present from its ATR on, and a PPS takes some 10 ms more. */
static void on_power_stepped(struct slot *slot)
{
	if (slot->power.state != POWER_STATE_NEGOTIATING || slot->view.state != CARD_INSERTED ||
	    slot->view.atr_size > 0 || slot->work_card_id != slot->view.card_id)
		return;
	show_atr(slot);
	history_give_notice(EVENT_CARD_ANSWERED, &slot->view);
}

static void on_work_stepped(struct runner *runner)
{
	struct slot *slot = container_of(runner, struct slot, runner);

	if (slot->work == WORK_JOB)
		job_operation_stepped(slot->job);
	else if (slot->work == WORK_POWER)
		on_power_stepped(slot);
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

	/* Work in progress will tell of a removal by itself. */
	if (slot_is_settled(slot))
		slot_probe(slot);
	slot_schedule_poll(slot);
}

struct slot *slot_new(struct reader *reader, unsigned index)
{
	struct slot *slot = calloc(1, sizeof(*slot));

	if (!slot)
		return NULL;
	reader_name_slot(reader, index, slot->view.name);
	slot->view.reader = reader->identity;
	slot->view.index = index;
	slot->view.sam = index < 8 && reader->traits.model->sam_slots & 1U << index;
	slot->reader = reader;
	slot->card.reader = &reader->traits;
	slot->card.slot_index = index;
	slot->statistics = statistics_for(slot->view.name);
	list_init(&slot->turns);
	list_init(&slot->attachments);
	timer_init(&slot->wake, on_wake, slot);
	timer_init(&slot->poll, on_poll, slot);
	runner_init(&slot->runner, reader, index, URGENCY_NORMAL, on_work_ended);
	slot->runner.stepped = on_work_stepped;
	slot_probe(slot);
	slot_schedule_poll(slot);
	return slot;
}

void slot_stop(struct slot *slot)
{
	slot->stopping = true;
	slot_wake(slot);
}

void slot_free(struct slot *slot)
{
	static const char why[] = "the reader is gone; check its cable";

	turns_lose_all(slot, ERROR_NO_READER, why);
	presence_remove(slot, ERROR_NO_READER, why);
	if (slot->work != WORK_JOB)
		slot->work = WORK_NONE;
	runner_cut(&slot->runner, ERROR_NO_READER, why);
	attachments_orphan(slot);
	history_append(EVENT_READER_REMOVED, &slot->view, NULL);
	timer_stop(&slot->wake);
	timer_stop(&slot->poll);
	explicit_bzero(slot, sizeof(*slot));
	free(slot);
}
