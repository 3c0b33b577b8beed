/* Finds the slot that a request means, and checks the client's rights on it. */
#include <string.h>

#include "reader/readers.h"
#include "server/access.h"
#include "server/handle.h"
#include "server/request.h"
#include "slot/slots.h"
#include "text.h"
#include "turn/transaction.h"
#include "turn/turns.h"

bool request_check_rights(struct request *request, const char *slot, unsigned rights)
{
	unsigned missing = rights & ~access_rights(request->connection, slot);

	request->rights |= rights;
	if (!missing)
		return true;
	if (slot)
		text_copy_printable(request->job.stamp.slot, SLOT_NAME_SIZE, slot, strlen(slot));
	request_fail(request, ERROR_DENIED,
	             "user %lu lacks the right '%s'%s%.40s; an [access] section of slotd.conf can "
	             "grant it",
	             (unsigned long)request->connection->peer.uid, right_name(missing & -missing),
	             slot ? " on slot " : "", slot ? slot : "");
	return false;
}

bool request_check_reader_rights(struct request *request, const struct slot *slot, unsigned rights)
{
	list_for_each (struct slot, each, slots_list(), link)
		if (each->reader->device == slot->reader->device &&
		    !request_check_rights(request, each->view.name, rights))
			return false;
	return true;
}

void requests_recheck_rights(struct connection *connection)
{
	list_for_each_safe (struct request, request, &connection->requests, link) {
		const char *slot = request->job.stamp.slot;

		if (request->job.phase < JOB_RUNNING &&
		    request->rights & ~access_rights(connection, *slot ? slot : NULL))
			request_cancel(request, ERROR_DENIED, false);
	}
}

static void fail_for_bad_name(struct request *request, const char *name)
{
	request_fail(request, ERROR_NO_READER,
	             "there is no slot '%.64s': give a name like 1-1/0 or an alias; see "
	             "'slotctl list'",
	             name);
}

bool request_check_future_slot(struct request *request, const char *name)
{
	const char *slot = config_resolve_alias(config_current(), name);

	if (config_is_slot_name(slot))
		return request_check_rights(request, slot, RIGHT_WATCH);
	fail_for_bad_name(request, name);
	return false;
}

static struct slot *choose(struct request *request, struct slot *slot, unsigned rights)
{
	request->slot = slot;
	request->job.statistics = slot->statistics;
	memcpy(request->job.stamp.slot, slot->view.name, sizeof(request->job.stamp.slot));
	return request_check_rights(request, slot->view.name, rights) ? slot : NULL;
}

static void fail_without_readers(struct request *request)
{
	const struct reader *reader = list_first(readers_list(), struct reader, link);

	if (reader && reader->unusable)
		request_fail(request, ERROR_NO_READER, "the reader at %s is not in use: %s",
		             reader->identity->port, reader->unusable_reason);
	else
		request_fail(request, ERROR_NO_READER, "no reader is plugged in; connect one");
}

struct slot *request_find_named_slot(struct request *request, const char *name, unsigned rights)
{
	struct slot *slot = slots_find(name);

	if (slot)
		return choose(request, slot, rights);
	if (!request_check_rights(request, NULL, rights))
		return NULL;
	if (config_name_is_ambiguous(name))
		request_fail(request, ERROR_AMBIGUOUS,
		             "several readers match '%.64s'; unplug one, or name the slot by "
		             "serial number or port in slotd.conf",
		             name);
	else if (!config_is_slot_name(config_resolve_alias(config_current(), name)))
		fail_for_bad_name(request, name);
	else
		request_fail(
			request, ERROR_NO_READER,
			"there is no slot '%.64s'; check the reader's cable, or see 'slotctl list'",
			name);
	return NULL;
}

struct transaction *request_find_transaction(struct request *request)
{
	uint32_t id = request->message->transaction;
	struct open_transaction *open = handle_find(request->connection, HANDLE_TRANSACTION, id);

	if (open)
		return open->transaction;
	request_fail(request, ERROR_NO_TRANSACTION,
	             "transaction %lu is not open: it has ended, or its Begin failed",
	             (unsigned long)id);
	return NULL;
}

static struct slot *find_in_transaction(struct request *request, unsigned rights)
{
	struct transaction *transaction = request_find_transaction(request);
	struct turn *turn;

	if (!transaction)
		return NULL;
	turn = transaction_find_turn(transaction, request->message->slot);
	if (!turn) {
		request_fail(request, ERROR_INVALID,
		             "slot '%.64s' is not part of the transaction; name it in Begin",
		             request->message->slot);
		return NULL;
	}
	if (!turn->slot) {
		request->job.statistics = turn->statistics;
		memcpy(request->job.stamp.slot, turn->slot_name, sizeof(turn->slot_name));
		request_fail(request, turn->loss.code, "%s", turn->loss.message);
		return NULL;
	}
	request->turn = turn;
	return choose(request, turn->slot, rights);
}

/* What the slots that the client may use hold. A request that names no slot gets one of them. */
struct survey {
	struct slot *first;
	struct slot *with_card;
	struct slot *wanted;    /* holds the card that the request is bound to */
	struct slot *unsettled; /* may be about to find a card */
	unsigned slots;
	unsigned cards;
	bool several_readers;
	/* A SAM is no customer's card, so a card command never goes there unasked. */
	struct slot *sam;
};

static bool take_survey(struct request *request, unsigned rights, bool for_card,
                        struct survey *survey)
{
	struct slot *any = list_first(slots_list(), struct slot, link);

	*survey = (struct survey){ 0 };
	list_for_each (struct slot, slot, slots_list(), link) {
		if (rights & ~access_rights(request->connection, slot->view.name))
			continue;
		if (slot->view.card_id && slot->view.card_id == request->message->card_id)
			survey->wanted = slot;
		if (for_card && slot->view.sam) {
			survey->sam = slot;
			continue;
		}
		if (survey->slots++ == 0)
			survey->first = slot;
		survey->several_readers |= slot->reader->device != survey->first->reader->device;
		if (slot->view.state != CARD_ABSENT && survey->cards++ == 0)
			survey->with_card = slot;
		if (!slot_is_settled(slot) && !survey->unsettled)
			survey->unsettled = slot;
	}
	if (survey->first || survey->wanted)
		return true;
	/*
	 * The client may use no slot. If there is one, choose() fails and names the missing right.
	 */
	if (survey->sam)
		request_fail(request, ERROR_NO_CARD, "a SAM is used only if it is named, as in %s",
		             survey->sam->view.name);
	else if (any)
		choose(request, any, rights);
	else if (request_check_rights(request, NULL, rights))
		fail_without_readers(request);
	return false;
}

static struct slot *find_only_card(struct request *request, unsigned rights)
{
	struct survey survey;

	if (!take_survey(request, rights, true, &survey))
		return NULL;
	if (survey.wanted || survey.slots == 1)
		return choose(request, survey.wanted ? survey.wanted : survey.first, rights);
	if (request->message->card_id) {
		request_fail(request, survey.cards ? ERROR_CARD_CHANGED : ERROR_NO_CARD,
		             "the card that was asked for is in no slot now");
		return NULL;
	}
	if (survey.cards == 1 || (survey.cards == 0 && survey.unsettled))
		return choose(request, survey.cards ? survey.with_card : survey.unsettled, rights);
	if (survey.cards > 1) {
		request_fail(request, ERROR_AMBIGUOUS,
		             "%u slots hold a card; name one, such as %s (see 'slotctl list')",
		             survey.cards, survey.with_card->view.name);
		return NULL;
	}
	/* If the notice of an insertion was lost, the next request finds the card. */
	list_for_each (struct slot, slot, slots_list(), link)
		if (!slot->view.sam && slot->view.state == CARD_ABSENT)
			turns_check_presence(slot);
	request_fail(request, ERROR_NO_CARD, "no slot holds a card; insert one%s",
	             survey.sam ? ", or name the slot of a SAM" : "");
	return NULL;
}

static struct slot *find_only_reader(struct request *request, unsigned rights)
{
	struct survey survey;

	if (!take_survey(request, rights, false, &survey))
		return NULL;
	if (survey.wanted || !survey.several_readers)
		return choose(request, survey.wanted ? survey.wanted : survey.first, rights);
	request_fail(request, ERROR_AMBIGUOUS,
	             "there are several readers; name a slot, such as %s (see 'slotctl list')",
	             survey.first->view.name);
	return NULL;
}

static struct slot *find_slot(struct request *request, unsigned rights,
                              struct slot *(*find_unnamed)(struct request *, unsigned))
{
	if (request->message->transaction)
		return find_in_transaction(request, rights);
	if (*request->message->slot)
		return request_find_named_slot(request, request->message->slot, rights);
	return find_unnamed(request, rights);
}

struct slot *request_find_card_slot(struct request *request, unsigned rights)
{
	return find_slot(request, rights, find_only_card);
}

struct slot *request_find_reader_slot(struct request *request, unsigned rights)
{
	return find_slot(request, rights, find_only_reader);
}
