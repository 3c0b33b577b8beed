/*
 * A reader's life and recovery. Every transition starts in handle() or handle_command().
 *
 *   CLOSED -> OPENING -> SETTING_UP -> READY -> (DRAINING ->) BROKEN -> CLOSING -> CLOSED
 *
 * Recovery takes the step that harms least, and the slots and their commands wait for it.
 * What happens if:
 * - a read fails, or the system was suspended? The read is repeated, and the slots ask for their
 *   status. A card that has kept its power keeps its session.
 * - nobody waits any longer for a command in flight? Its slot climbs the rungs of rungs.c: abort
 *   the command, ask again, cut that card's power. The reader is STUCK only if none of them helps.
 * - an endpoint halts, or a write fails? The link is reopened with its halts cleared, and the
 *   slots ask for their status. After a failed write, news of an unplug gets a second to arrive.
 * - only the notices fail, or another interface of the device needs a repair? The link is reopened
 *   too, but the reader is DRAINING first: the commands in flight may finish. If the notices keep
 *   failing, the reader is polled.
 * - the reader is STUCK, or those repairs keep failing? It gets a USB reset, which ends every
 *   session. A device with other functions is reset only after milder repairs, and at most twice
 *   until it works again.
 * - three starts in a row fail? The slots are removed. Attempts go on for ever, ever more slowly.
 * - the reader is unplugged? UNPLUGGED -> CLOSING, and the slots are removed.
 * - the configuration dismisses the reader? The slots are removed, and the reader is RELEASING
 *   until their cards are off.
 */
#include "reader/lifecycle.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "reader/queue.h"
#include "reader/rungs.h"
#include "reader/unusable.h"

#define FAILED_STARTS_MAX 3
#define FAULTS_BEFORE_RESET 3
#define SHARED_RESETS_MAX 2
/* After this long without a fault, a reader's earlier faults and resets no longer count. */
#define PROVEN_MS (10 * 60 * 1000)

#define NOTICE_FAILURES_MAX 3
#define NOTICES_PROVEN_MS 5000

#define BACK_OFF_FIRST_MS 6U
#define BACK_OFF_MAX_MS 5000
#define BACK_OFF_FAILING_MAX_MS 60000
/* An unplugged reader fails its transfers until its hub is next polled, within 256 ms. */
#define UNPLUG_NOTICE_MS 1000

static void enter(struct reader *reader, enum reader_state state)
{
	static const char *const names[] = {
		[READER_CLOSED] = "closed",         [READER_OPENING] = "opening",
		[READER_SETTING_UP] = "setting up", [READER_READY] = "ready",
		[READER_RELEASING] = "releasing",   [READER_DRAINING] = "draining",
		[READER_BROKEN] = "broken",         [READER_UNPLUGGED] = "unplugged",
		[READER_CLOSING] = "closing",       [READER_RELEASED] = "released",
	};

	reader_log(reader, LOG_DEBUG, "reader %s -> %s", names[reader->state], names[state]);
	reader->state = state;
}

/* Enters a state whose work runs from the loop, since a driver may be in the middle of a call. */
static void enter_for(struct reader *reader, enum reader_state state, unsigned delay_ms)
{
	enter(reader, state);
	timer_start(&reader->lifecycle, delay_ms);
}

static bool is_talking(const struct reader *reader)
{
	return reader_is_open(reader) || reader->state == READER_DRAINING;
}

static void withdraw_slots(struct reader *reader)
{
	if (!reader->has_slots)
		return;
	reader->has_slots = false;
	reader_log(reader, LOG_INFO, "%s is gone", reader->identity->name);
	reader->listener->removed(reader);
	button_stop(&reader->button);
	queue_fail_all(reader, ERROR_NO_READER, "the reader is gone; check its cable");
}

static void open_later(struct reader *reader)
{
	unsigned setbacks = reader->recovery.failed_starts + reader->recovery.recent_faults;
	unsigned most =
		reader->unusable == UNUSABLE_FAILING ? BACK_OFF_FAILING_MAX_MS : BACK_OFF_MAX_MS;
	unsigned delay = setbacks < 16 ? BACK_OFF_FIRST_MS << setbacks : most;

	reader->usb = NULL;
	if (reader->released && (!reader->cards_may_have_power || setbacks >= FAILED_STARTS_MAX))
		enter_for(reader, READER_RELEASED, 0);
	else
		enter_for(reader, READER_CLOSED, delay < most ? delay : most);
}

static void on_open_failed(struct reader *reader, int error)
{
	/*
	 * udev may not have made the node or set its permissions yet, so the first two failures are
	 * not reported.
	 */
	if (++reader->recovery.failed_starts >= FAILED_STARTS_MAX) {
		withdraw_slots(reader);
		unusable_set_open_error(reader, error);
	}
	open_later(reader);
}

static void on_opened(void *owner, int error)
{
	struct reader *reader = owner;

	if (error < 0) {
		on_open_failed(reader, error);
		return;
	}
	enter(reader, READER_SETTING_UP);
	reader->has_noticed = false;
	reader->busy_slots_max = reader->traits.busy_slots > 1 ? reader->traits.busy_slots : 1;
	reader->driver_state = calloc(1, reader->driver->state_size);
	error = reader->driver_state ? reader->driver->open(reader) : -ENOMEM;
	if (error < 0)
		reader_transfer_failed(reader, error);
	else
		setup_start(&reader->setup);
}

static void on_retried(void *owner, bool suspended)
{
	reader_report(owner, suspended ? READER_RESUMED : READER_READ_REPEATED, NULL);
}

static void on_in_the_way(void *owner, enum usb_repair repair)
{
	reader_report(owner,
	              repair == USB_REPAIR_RESET ? READER_SIBLING_STUCK : READER_SIBLING_HALTED,
	              NULL);
}

static void on_closed(void *owner)
{
	reader_report(owner, READER_LINK_CLOSED, NULL);
}

static void open_link(struct reader *reader)
{
	static const struct usb_link_listener listener = { on_opened, on_retried, on_in_the_way,
		                                           on_closed };

	enter(reader, READER_OPENING);
	reader->usb = usb_link_open(reader->device, reader->interface, &listener, reader);
	if (!reader->usb)
		on_open_failed(reader, -ENOMEM);
}

/* The caller has closed the link, so no callback can reach the driver any more. */
static void drop_driver(struct reader *reader)
{
	enter(reader, READER_CLOSING);
	for (unsigned i = 0; i < reader->traits.slot_count; i++)
		rungs_leave(&reader->slots[i]);
	if (reader->driver_state)
		explicit_bzero(reader->driver_state, reader->driver->state_size);
	free(reader->driver_state);
	reader->driver_state = NULL;
	setup_stop(&reader->setup);
}

static void release_cards(struct reader *reader)
{
	enter(reader, READER_RELEASING);
	withdraw_slots(reader);
	setup_power_off(&reader->setup);
}

static void become_ready(struct reader *reader)
{
	enter(reader, READER_READY);
	reader->recovery.failed_starts = 0;
	reader->recovery.ready_since_ms = now_ms();
	reader->unusable = UNUSABLE_NONE;
	reader->cards_may_have_power = true;
	if (!reader->has_slots) {
		reader->has_slots = true;
		reader_log(reader, LOG_INFO, "using %s (%04x:%04x)", reader->identity->name,
		           reader->identity->vendor_id, reader->identity->product_id);
		reader->listener->added(reader);
	}
	queue_pump(reader);
}

static void forget_faults(struct reader *reader)
{
	reader->recovery.recent_faults = 0;
	reader->device->resets -= reader->recovery.resets;
	reader->recovery.resets = 0;
}

/* Counts a fault, and returns the mildest repair that has not failed already. */
static enum usb_repair choose_repair(struct reader *reader, enum usb_repair least)
{
	struct recovery *recovery = &reader->recovery;
	bool exhausted;

	if (reader->state == READER_READY && now_ms() - recovery->ready_since_ms > PROVEN_MS)
		forget_faults(reader);
	if (reader->state == READER_SETTING_UP)
		recovery->failed_starts++;
	else
		recovery->recent_faults++;
	exhausted = recovery->failed_starts >= 2 || recovery->recent_faults > FAULTS_BEFORE_RESET;

	if (reader->device->interface_count == 1)
		return exhausted ? USB_REPAIR_RESET : least;
	if (!exhausted)
		return USB_REPAIR_CLEAR_HALTS;
	if (reader->device->resets >= SHARED_RESETS_MAX)
		return least == USB_REPAIR_RESET && recovery->failed_starts
		               ? USB_REPAIR_NONE
		               : USB_REPAIR_CLEAR_HALTS;
	reader->device->resets++;
	recovery->resets++;
	return USB_REPAIR_RESET;
}

static void end_draining_if_idle(struct reader *reader)
{
	if (reader->state == READER_DRAINING && queue_count_busy_slots(reader) == 0)
		enter_for(reader, READER_BROKEN, 0);
}

/* `why` is NULL if the fault is another interface's. */
static void plan_repair(struct reader *reader, enum usb_repair repair, const char *why)
{
	struct recovery *recovery = &reader->recovery;

	if (reader->state != READER_DRAINING || repair >= recovery->repair) {
		recovery->repair = repair;
		recovery->fault = why;
	}
}

static void break_down(struct reader *reader, enum usb_repair least, const char *why,
                       unsigned delay_ms)
{
	if (!is_talking(reader))
		return;
	plan_repair(reader, choose_repair(reader, least), why);
	enter_for(reader, READER_BROKEN, delay_ms);
}

static void drain(struct reader *reader, enum usb_repair repair, const char *why)
{
	plan_repair(reader, repair, why);
	enter(reader, READER_DRAINING);
	end_draining_if_idle(reader);
}

/* A reader that answers commands is usable without notices, so their failure causes no reset. */
static void on_notices_failed(struct reader *reader, const char *why)
{
	struct recovery *recovery = &reader->recovery;

	if (reader->state == READER_READY &&
	    now_ms() - recovery->ready_since_ms > NOTICES_PROVEN_MS)
		recovery->notice_failures = 0;
	if (++recovery->notice_failures >= NOTICE_FAILURES_MAX) {
		reader_log(reader, LOG_WARNING,
		           "the reader's notices keep failing, so it will be "
		           "polled until it is plugged in again; check its cable");
		reader->traits.notifies = false;
	}
	drain(reader, USB_REPAIR_CLEAR_HALTS, why);
}

static void make_way(struct reader *reader, enum usb_repair repair, const char *why)
{
	if (is_talking(reader))
		drain(reader, repair, why);
}

static void repair(struct reader *reader)
{
	const struct recovery *recovery = &reader->recovery;
	char message[FAILURE_MESSAGE_SIZE];

	snprintf(message, sizeof(message), "the reader is being restarted because %s",
	         recovery->fault ? recovery->fault : "another of its interfaces has failed");
	trace_fault(reader, recovery->fault);
	usb_link_close(reader->usb, recovery->repair);
	drop_driver(reader);
	if (recovery->failed_starts >= FAILED_STARTS_MAX) {
		withdraw_slots(reader);
		if (recovery->fault)
			unusable_set(reader, UNUSABLE_FAILING,
			             "%s, even after a USB reset; check its cable",
			             recovery->fault);
	} else if (recovery->fault) {
		reader_log(reader, LOG_WARNING, "%s", message);
	}
	if (reader->has_slots && recovery->repair == USB_REPAIR_RESET)
		reader->listener->interrupted(reader, message);
	else if (reader->has_slots)
		reader->listener->resumed(reader, recovery->fault ? message : NULL);
	queue_fail_in_flight(reader, ERROR_READER, message);
}

static void close_link(struct reader *reader)
{
	usb_link_close(reader->usb, USB_REPAIR_NONE);
	drop_driver(reader);
	reader->cards_may_have_power = false;
	withdraw_slots(reader);
}

static void handle_command(struct reader_slot *slot, enum command_event event)
{
	struct reader *reader = slot->reader;

	/* The link is about to close. Until then, the driver must not use an abandoned command. */
	if (!is_talking(reader)) {
		if (event == COMMAND_ABANDONED && reader->driver_state)
			reader->driver->settle(reader, slot->index, RUNG_NONE);
		return;
	}
	switch (event) {
	case COMMAND_EXTENDED:
		rungs_note_sign_of_life(reader);
		queue_extend(slot);
		break;
	case COMMAND_ABANDONED:
		reader_log(reader, LOG_WARNING, "aborting the reader's command");
		trace_fault(reader, NULL);
		rungs_start(slot);
		break;
	case COMMAND_RUNG_OVER:
		rungs_climb(slot);
		break;
	case COMMAND_STILL_BUSY:
		slot->says_busy = true;
		break;
	case COMMAND_SETTLED:
		rungs_leave(slot);
		end_draining_if_idle(reader);
		queue_pump(reader);
		break;
	}
}

static void on_time_up(struct reader *reader)
{
	if (reader->state == READER_CLOSED)
		open_link(reader);
	else if (reader->state == READER_BROKEN)
		repair(reader);
	else if (reader->state == READER_UNPLUGGED)
		close_link(reader);
	else if (reader->state == READER_RELEASED)
		reader->released(reader);
}

static void on_set_up(struct reader *reader)
{
	if (reader->state == READER_RELEASING)
		enter_for(reader, READER_RELEASED, 0);
	else if (reader->state == READER_SETTING_UP && reader->released)
		release_cards(reader);
	else if (reader->state == READER_SETTING_UP)
		become_ready(reader);
}

static void on_dismissed(struct reader *reader)
{
	if (!reader->cards_may_have_power)
		enter_for(reader, READER_RELEASED, 0);
	else if (reader->state == READER_READY)
		release_cards(reader);
	withdraw_slots(reader);
}

static void handle(struct reader *reader, enum reader_event event, const char *why)
{
	switch (event) {
	case READER_START:
		enter_for(reader, READER_CLOSED, 0);
		break;
	case READER_TIME_UP:
		on_time_up(reader);
		break;
	case READER_SET_UP:
		on_set_up(reader);
		break;
	case READER_RESUMED:
		/* CCID 1.1, 6.3.1: the reader may now report every card that it holds as new. */
		reader->has_noticed = false;
		__attribute__((fallthrough));
	case READER_READ_REPEATED:
		if (reader->has_slots && is_talking(reader))
			reader->listener->resumed(reader, NULL);
		break;
	case READER_NOTICES_FAILED:
		if (reader_is_open(reader))
			on_notices_failed(reader, why);
		break;
	case READER_SIBLING_HALTED:
		make_way(reader, USB_REPAIR_NONE, NULL);
		break;
	case READER_SIBLING_STUCK:
		make_way(reader, USB_REPAIR_RESET, NULL);
		break;
	case READER_RESTARTED:
		break_down(reader, USB_REPAIR_NONE, why, 0);
		break;
	case READER_HALTED:
		break_down(reader, USB_REPAIR_CLEAR_HALTS, why, 0);
		break;
	case READER_UNREACHABLE:
		break_down(reader, USB_REPAIR_CLEAR_HALTS, why,
		           reader->state == READER_SETTING_UP ? 0 : UNPLUG_NOTICE_MS);
		break;
	case READER_STUCK:
		break_down(reader, USB_REPAIR_RESET, why, 0);
		break;
	case READER_DISCONNECTED:
		if (reader->state != READER_RELEASED)
			enter_for(reader, READER_UNPLUGGED, 0);
		break;
	case READER_DISMISSED:
		on_dismissed(reader);
		break;
	case READER_LINK_CLOSED:
		open_later(reader);
		break;
	}
}

static void on_timer(void *owner)
{
	handle(owner, READER_TIME_UP, NULL);
}

/* Notices are dropped while the reader starts or is repaired, as its slots will probe anyway. */
static bool slots_listen(const struct reader *reader)
{
	return reader->has_slots &&
	       (reader->state == READER_READY || reader->state == READER_DRAINING);
}

static void on_card_noticed(struct reader *reader, unsigned slot, bool present, bool changed)
{
	reader->has_noticed = true;
	reader->recovery.notice_failures = 0;
	reader->slots[slot].noticed |= changed;
	if (slots_listen(reader))
		reader->listener->card_noticed(reader, slot, present, changed);
}

static void on_alarm(struct reader *reader, unsigned slot, const char *text)
{
	if (slots_listen(reader) && slot < reader->traits.slot_count)
		reader->listener->alarm(reader, slot, text);
}

static void on_replied(struct reader_slot *slot, struct reader_reply *reply)
{
	struct reader *reader = slot->reader;
	const struct runner *runner = slot->runner;

	if (!runner)
		return;
	if (runner->operation->command.verb != READER_STATUS)
		rungs_note_sign_of_life(reader);
	if (!reply->failed && runner->operation->command.commits &&
	    runner->urgency != URGENCY_SETUP)
		forget_faults(reader);
	if (reply->failed && runner->operation->command.verb == READER_TRANSFER)
		trace_fault(reader, NULL);
	if (runner->operation->command.verb == READER_ESCAPE &&
	    runner->urgency != URGENCY_BACKGROUND)
		button_reconsider(&reader->button);
	queue_replied(slot, reply);
	end_draining_if_idle(reader);
}

void lifecycle_init(struct reader *reader)
{
	static const struct driver_listener listener = {
		on_replied, queue_garbled, handle_command, on_card_noticed, on_alarm, handle,
	};

	reader->driver_listener = &listener;
	timer_init(&reader->lifecycle, on_timer, reader);
	queue_init(reader);
	rungs_init(reader);
	setup_init(&reader->setup, reader);
	button_init(&reader->button, reader, reader->listener->button);
}

void lifecycle_done(struct reader *reader)
{
	if (reader->usb)
		usb_link_disown(reader->usb);
	drop_driver(reader);
	withdraw_slots(reader);
	timer_stop(&reader->lifecycle);
}
