/* Creates and frees slots as readers come and go, and passes on what the readers report. */
#include "slot/slots.h"

#include <string.h>

#include "base/log.h"
#include "config/ports.h"
#include "reader/readers.h"
#include "slot/state.h"

#define MISSING_SLOTS_MAX 32

const struct slot_listener *slot_listener;

static struct list slots = LIST_INITIALIZER(slots);

/* The slots that have gone with their readers and have not come back, the oldest first. */
static struct missing_slot {
	char name[SLOT_NAME_SIZE];
	uint64_t insertion_id;
	uint64_t card_id;
} missing[MISSING_SLOTS_MAX];
static size_t missing_count;

static void forget_missing(size_t index)
{
	memmove(&missing[index], &missing[index + 1],
	        (--missing_count - index) * sizeof(missing[0]));
}

static void note_missing(const struct slot_view *view)
{
	if (missing_count == MISSING_SLOTS_MAX)
		forget_missing(0);
	memcpy(missing[missing_count].name, view->name, SLOT_NAME_SIZE);
	missing[missing_count].insertion_id = view->insertion_id;
	missing[missing_count++].card_id = view->card_id;
}

/*
 * Forgets the missing slot of this name. If there is none, a reader may have moved to another port,
 * so the oldest missing slot is forgotten.
 */
static void note_return(const struct slot_view *view)
{
	size_t index = missing_count;

	while (index > 1 && strcmp(missing[index - 1].name, view->name) != 0)
		index--;
	if (index > 0)
		forget_missing(index - 1);
}

static struct slot *slot_of(const struct reader *reader, unsigned index)
{
	list_for_each (struct slot, slot, &slots, link)
		if (slot->reader == reader && slot->view.index == index)
			return slot;
	return NULL;
}

static void insert_in_order(struct slot *new)
{
	list_for_each (struct slot, slot, &slots, link) {
		if (strverscmp(new->view.name, slot->view.name) < 0) {
			list_append(&slot->link, &new->link);
			return;
		}
	}
	list_append(&slots, &new->link);
}

static void on_added(struct reader *reader)
{
	const struct identity *identity = reader->identity;

	ports_note_reader(identity->port, identity->vendor_id, identity->product_id,
	                  identity->serial);
	for (unsigned index = 0; index < reader->traits.slot_count; index++) {
		struct slot *slot = slot_new(reader, index);

		if (!slot) {
			log_with(LOG_ERR, &(struct log_fields){ .reader = reader->identity->port },
			         "out of memory; a slot is left out");
			return;
		}
		note_return(&slot->view);
		insert_in_order(slot);
		history_append(EVENT_READER_ADDED, &slot->view, NULL);
	}
}

static void on_removed(struct reader *reader)
{
	list_for_each_safe (struct slot, slot, &slots, link) {
		if (slot->reader != reader)
			continue;
		note_missing(&slot->view);
		list_remove(&slot->link);
		slot_free(slot);
	}
	ports_note_departure(reader->identity->port);
}

static void tell_slots(struct reader *reader, enum slot_news news, const char *why)
{
	list_for_each (struct slot, slot, &slots, link) {
		if (slot->reader != reader)
			continue;
		slot_take_news(slot, news, why);
		/* A reader whose notices keep failing is polled from now on. */
		slot_schedule_poll(slot);
	}
}

static void on_resumed(struct reader *reader, const char *why)
{
	tell_slots(reader, NEWS_READER_RESUMED, why);
}

static void on_interrupted(struct reader *reader, const char *why)
{
	tell_slots(reader, NEWS_READER_RESTARTING, why);
}

static void on_card_noticed(struct reader *reader, unsigned index, bool present, bool changed)
{
	struct slot *slot = slot_of(reader, index);

	if (!slot)
		return;
	if (changed && !slot->view.sam)
		slot_take_news(slot, present ? NEWS_NOTICED_CARD : NEWS_NOTICED_EMPTY, NULL);
	/*
	 * A SAM socket has no switch to trust, and a notice's bit for an unchanged slot may be
	 * stale. If either disagrees with our state, a probe decides.
	 */
	else if (changed == slot->view.sam && present != (slot->view.state != CARD_ABSENT))
		slot_probe(slot);
}

static void on_alarm(struct reader *reader, unsigned index, const char *text)
{
	struct slot *slot = slot_of(reader, index);

	if (!slot)
		return;
	log_with(LOG_WARNING, &(struct log_fields){ .slot = slot->view.name }, "%s", text);
	history_append(EVENT_READER_FAULT, &slot->view, text);
	/* The reader has probably cut the card's power. */
	slot_probe(slot);
}

static void on_button(struct reader *reader, bool pressed)
{
	struct slot *slot = slot_of(reader, 0);

	if (slot)
		history_append(pressed ? EVENT_BUTTON_PRESSED : EVENT_BUTTON_RELEASED, &slot->view,
		               NULL);
}

int slots_start(const struct slot_listener *listener)
{
	static const struct reader_listener from_readers = {
		.added = on_added,
		.removed = on_removed,
		.resumed = on_resumed,
		.interrupted = on_interrupted,
		.card_noticed = on_card_noticed,
		.alarm = on_alarm,
		.button = on_button,
	};

	slot_listener = listener;
	history_init();
	return readers_start(&from_readers);
}

void slots_stop(void)
{
	list_for_each (struct slot, slot, &slots, link)
		slot_stop(slot);
}

bool slots_are_stopped(void)
{
	list_for_each (struct slot, slot, &slots, link)
		if (!slot_is_stopped(slot))
			return false;
	return true;
}

struct list *slots_list(void)
{
	return &slots;
}

struct slot *slots_find(const char *name)
{
	list_for_each (struct slot, slot, &slots, link)
		if (config_names_slot(name, slot->view.name))
			return slot;
	return NULL;
}

bool slots_may_hold(const struct slot *slot, uint64_t card_id)
{
	list_for_each (struct slot, other, &slots, link)
		if (other != slot && other->view.card_id == card_id)
			return false;
	return slot_may_hold(slot, card_id);
}

bool slots_went_with(uint64_t card_id)
{
	for (size_t i = 0; i < missing_count; i++)
		if (card_id >= missing[i].insertion_id && card_id <= missing[i].card_id)
			return true;
	return false;
}

bool slots_are_settled(void)
{
	list_for_each (struct slot, slot, &slots, link)
		if (!slot_is_settled(slot))
			return false;
	return readers_are_settled();
}

void slots_reconfigure(void)
{
	readers_reconfigure();
	list_for_each (struct slot, slot, &slots, link)
		slot_schedule_poll(slot);
}
