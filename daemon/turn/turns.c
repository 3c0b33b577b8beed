/* Listens to the slots, and tells their transactions. */
#include "turn/turns.h"

#include <stdlib.h>

#include "slot/listener.h"
#include "slot/slots.h"
#include "turn/attachment.h"
#include "turn/transaction.h"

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

static void wake_first(struct slot *slot)
{
	if (first_turn(slot))
		transaction_wake(first_turn(slot)->transaction);
}

/* In doubt, requests that have not met the card yet keep their place. */
static void on_card_lost(struct slot *slot, enum error code, const char *why, bool in_doubt)
{
	queue_of(slot)->last_user = (struct peer){ 0 };
	list_for_each_safe (struct turn, turn, &queue_of(slot)->turns, link) {
		if (in_doubt && !turn->met_card)
			turn->card_id = 0;
		if (turn->card_id)
			turn_lose(turn, code, why);
	}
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
		.settled = wake_first,
		.card_lost = on_card_lost,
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
		wake_first(slot);
}

void turns_look_for_card(struct slot *slot)
{
	const struct turn *turn = first_turn(slot);
	const struct job *job = turn ? first_job(turn->transaction) : NULL;

	/* A job that is being prepared waits for a probe already, and more would starve it. */
	if (slot->view.state == CARD_ABSENT &&
	    !(job && job->turn == turn && job->phase > JOB_QUEUED && job->phase < JOB_RUNNING))
		slot_probe(slot);
}
