/* Listens to the slots, and tells their transactions. */
#include "turn/turns.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "slot/listener.h"
#include "slot/slots.h"
#include "turn/attachment.h"
#include "turn/facts.h"

static bool on_added(struct slot *slot)
{
	struct turn_queue *queue = calloc(1, sizeof(*queue));

	if (!queue)
		return false;
	list_init(&queue->turns);
	list_init(&queue->attachments);
	slot->listener_data = queue;
	return true;
}

static void on_removed(struct slot *slot, const char *why)
{
	list_for_each_safe (struct turn, turn, &queue_of(slot)->turns, link)
		turn_lose(turn, ERROR_NO_READER, why);
	attachments_orphan(slot);
	free(slot->listener_data);
}

/* If the card may still be the same one, requests that have not met it yet keep their place. */
static void on_card_lost(struct slot *slot, enum error code, const char *why, bool in_doubt)
{
	queue_of(slot)->usage = (struct card_usage){ 0 };
	list_for_each_safe (struct turn, turn, &queue_of(slot)->turns, link) {
		if (in_doubt && !turn->met_card)
			turn->card_id = 0;
		if (turn->card_id)
			turn_lose(turn, code, why);
	}
}

static bool is_wanted(struct slot *slot)
{
	struct job *job = queue_of(slot)->running;

	if (job->admit)
		job->admit(job);
	return !job->failure.code;
}

static void on_stepped(struct slot *slot)
{
	struct job *job = queue_of(slot)->running;

	if (job->progressed && job->operation->progress_total)
		job->progressed(job);
}

static void on_ran(struct slot *slot)
{
	struct job *job = queue_of(slot)->running;

	job_take_result(job);
	transaction_wake(job->transaction);
}

int turns_start(void (*published)(const struct slot_event *event))
{
	static struct slot_listener listener = {
		.added = on_added,
		.removed = on_removed,
		.settled = slot_wake_next,
		.card_lost = on_card_lost,
		.is_wanted = is_wanted,
		.stepped = on_stepped,
		.ran = on_ran,
	};

	listener.published = published;
	return slots_start(&listener);
}

void turns_reconfigure(void)
{
	slots_reconfigure();
	/* The holders' limits may have changed. */
	list_for_each (struct slot, slot, slots_list(), link)
		slot_wake_next(slot);
}

bool turns_hold_port(const char *port)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if ((slot_holder(slot) || slot->view.exclusive) &&
		    strcmp(slot->view.reader->port, port) == 0)
			return true;
	return false;
}

void turns_drain(void)
{
	facts_note_draining();
	list_for_each (struct slot, slot, slots_list(), link)
		list_for_each (struct turn, turn, &queue_of(slot)->turns, link)
			transaction_wake(turn->transaction);
}

/* A till that is waiting for a customer has nothing to finish. */
static bool is_at_work(struct slot *slot)
{
	const struct attachment *exclusive = attachments_find_exclusive(slot);
	const struct turn *turn = slot_holder(slot);

	if (exclusive && exclusive->holder.peer.id == queue_of(slot)->usage.last_user.id)
		return true;
	return turn &&
	       (first_job(turn->transaction) || !transaction_awaits_card(turn->transaction));
}

bool turns_are_drained(void)
{
	list_for_each (struct slot, slot, slots_list(), link)
		if (is_at_work(slot))
			return false;
	return true;
}

void turns_stop(void)
{
	list_for_each (struct slot, slot, slots_list(), link)
		list_for_each_safe (struct turn, turn, &queue_of(slot)->turns, link)
			turn_lose(turn, ERROR_SHUTDOWN, "the daemon is stopping");
}

void turns_check_presence(struct slot *slot)
{
	const struct turn *turn = slot_holder(slot);

	/* A job that has its turn will find out by itself, and probes could starve it. */
	if (!turn || !first_job(turn->transaction))
		slot_probe(slot);
}

void turns_evict(struct slot *slot, const struct peer *evictor, struct holder *ret_holder,
                 struct holder *ret_exclusive)
{
	struct attachment *exclusive = attachments_find_exclusive(slot);
	struct turn *turn = slot_holder(slot);
	char why[FAILURE_MESSAGE_SIZE];

	*ret_holder = turn ? turn->transaction->holder : (struct holder){ 0 };
	*ret_exclusive = exclusive ? exclusive->holder : (struct holder){ 0 };
	snprintf(why, sizeof(why), "%s (pid %ld, uid %lu) has evicted this client from the slot",
	         evictor->program, (long)evictor->pid, (unsigned long)evictor->uid);
	if (turn)
		transaction_evict(turn->transaction, why);
	if (exclusive)
		attachment_evict(exclusive, why);
}
