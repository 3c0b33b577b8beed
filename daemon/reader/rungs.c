/*
 * Frees a slot of a command that nobody waits for any longer.
 *
 *   NONE -> ABORT -> ASK -> POWER_OFF -> POWER_OFF ... -> the reader is STUCK
 *
 * The slot climbs one rung a second, and leaves the rungs as soon as the driver finds it free. A
 * stuck reader gets a USB reset, which ends every session, so the last rung is repeated for as long
 * as patience_ms() allows. If the reader runs several slots at once, the others go on meanwhile.
 */
#include "reader/rungs.h"

#include "reader/queue.h"

#define RUNG_INTERVAL_MS 1000
#define SILENT_PATIENCE_MS 5000
#define BUSY_PATIENCE_MS 60000

/* How long the reader may stay silent about a command that nobody waits for. */
static unsigned patience_ms(const struct reader_slot *slot)
{
	const struct reader *reader = slot->reader;
	unsigned configured_ms = config_current()->command_timeout_ms;

	if (slot->says_busy && reader->has_slots)
		return BUSY_PATIENCE_MS;
	if (!verb_carries_data(slot->last_verb) && slot->last_verb != READER_POWER_ON)
		return 0;
	/* A USB reset would harm only one card, which is about to be reset anyway. */
	if (reader->traits.slot_count == 1 && reader->device->interface_count == 1 &&
	    (slot->last_verb != READER_ESCAPE || !reader->has_slots))
		return queue_limit_wait(SILENT_PATIENCE_MS);
	return configured_ms > SILENT_PATIENCE_MS ? configured_ms : SILENT_PATIENCE_MS;
}

static void take_rung(struct reader_slot *slot, enum rung rung)
{
	enum reader_verb verb = slot->last_verb;
	bool is_for_card =
		verb == READER_TRANSFER || verb == READER_SECURE || verb == READER_POWER_ON;

	slot->rung = rung;
	timer_start(&slot->next_rung, queue_limit_wait(2 * RUNG_INTERVAL_MS) / 2);
	slot->reader->driver->settle(slot->reader, slot->index,
	                             rung == RUNG_POWER_OFF && !is_for_card ? RUNG_ASK : rung);
}

void rungs_start(struct reader_slot *slot)
{
	slot->abandoned_ms = slot->silent_since_ms = now_ms();
	slot->says_busy = false;
	take_rung(slot, RUNG_ABORT);
}

void rungs_climb(struct reader_slot *slot)
{
	if (slot->rung != RUNG_POWER_OFF)
		take_rung(slot, slot->rung + 1);
	else if (now_ms() - slot->silent_since_ms < patience_ms(slot))
		take_rung(slot, RUNG_POWER_OFF);
	else
		reader_report(slot->reader, READER_STUCK,
		              slot->says_busy ? "it is stuck in a command" : "it does not answer");
}

/* Work in any slot shows that the reader is alive, and that a reset would harm somebody. */
void rungs_note_sign_of_life(struct reader *reader)
{
	for (unsigned i = 0; i < reader->traits.slot_count; i++) {
		struct reader_slot *slot = &reader->slots[i];

		if (slot->rung != RUNG_NONE && now_ms() - slot->abandoned_ms < READER_WORK_MAX_MS) {
			slot->silent_since_ms = now_ms();
			slot->says_busy = true;
		}
	}
}

void rungs_leave(struct reader_slot *slot)
{
	slot->rung = RUNG_NONE;
	timer_stop(&slot->next_rung);
}

static void on_rung_over(void *owner)
{
	command_report(owner, COMMAND_RUNG_OVER);
}

void rungs_init(struct reader *reader)
{
	for (unsigned i = 0; i < reader->traits.slot_count; i++)
		timer_init(&reader->slots[i].next_rung, on_rung_over, &reader->slots[i]);
}
