/* The life of a card handle, and what it knows of removals, resets and its turn. */
#include "card.h"

#include <stdlib.h>

#include "context.h"
#include "result.h"

#define FIRST_EPOCH 1

enum slotd_disposition disposition_from_pcsc(DWORD disposition, enum slotd_disposition unpower)
{
	if (disposition == SCARD_UNPOWER_CARD)
		return unpower;
	return disposition == SCARD_RESET_CARD ? SLOTD_RESET : SLOTD_LEAVE;
}

DWORD protocol_to_pcsc(const struct slotd_slot_info *info)
{
	if (info->state != SLOTD_CARD_READY || info->protocol == SLOTD_PROTOCOL_UNSPECIFIED)
		return SCARD_PROTOCOL_UNDEFINED;
	return info->protocol == SLOTD_PROTOCOL_T0 ? SCARD_PROTOCOL_T0 : SCARD_PROTOCOL_T1;
}

/* ---- Making, finding and ending ---- */

void card_free(struct card *card)
{
	slotd_slot_free(card->slot);
	pthread_mutex_destroy(&card->mutex);
	free(card);
}

void card_disconnect(struct card *card, enum slotd_disposition disposition)
{
	AUTO_CONTEXT context = context_find(card->object.owner);

	card_set_patience(card, WAIT_ALWAYS);
	if (disposition != SLOTD_LEAVE)
		card_prepare_command(card);
	/* Any card but the one that the handle is bound to is somebody else's. */
	slotd_detach(card->slot, slotd_slot_get_card_id(card->slot) ? disposition : SLOTD_LEAVE);
	card_give_up_turn(card, SLOTD_LEAVE);
	slotd_slot_free(card->slot);
	card->slot = NULL;
	context_give_back(context, card->slotd);
}

/* The context was released first: as after a crash, a card that it had to itself is reset. */
static void card_destroy(struct object *object)
{
	struct card *card = (struct card *)object;

	if (card->slot) {
		bool had_card = slotd_slot_in_transaction(card->slot) ||
		                card->share_mode == SCARD_SHARE_EXCLUSIVE;

		card_disconnect(card, had_card ? SLOTD_RESET : SLOTD_LEAVE);
	}
	card_free(card);
}

static void card_abandon(struct object *object)
{
	struct card *card = (struct card *)object;

	slotd_abandon(card->slotd);
	card_free(card);
}

static const struct object_class card_class = { card_destroy, card_abandon };

struct card *card_new(SCARDCONTEXT context, struct slotd *slotd, const char *slot)
{
	struct card *card = malloc(sizeof(*card));

	if (!card)
		return NULL;
	*card = (struct card){
		.object = { &card_class, context },
		.mutex = PTHREAD_MUTEX_INITIALIZER,
		.slotd = slotd,
		.slot = slotd_slot_new(slotd, slot),
	};
	if (card->slot)
		return card;
	card_free(card);
	return NULL;
}

void card_set_patience(struct card *card, enum patience patience)
{
	bool waits = patience == WAIT_ALWAYS ||
	             (patience == WAIT_USUALLY && !secure_getenv("PCSCLITE_NO_BLOCKING"));

	slotd_slot_set_wait_timeout(card->slot, waits ? SLOTD_TIMEOUT_MAX : 0);
}

struct card *card_enter(SCARDHANDLE id, enum patience patience)
{
	struct card *card = registry_find(id, &card_class);

	if (!card)
		return NULL;
	pthread_mutex_lock(&card->mutex);
	if (!card->slot) {
		card_leave(&card);
		return NULL;
	}
	card_set_patience(card, patience);
	return card;
}

void card_leave(struct card **card)
{
	if (!*card)
		return;
	pthread_mutex_unlock(&(*card)->mutex);
	registry_unref(&(*card)->object);
}

/* ---- The turn ---- */

LONG card_take_turn(struct card *card)
{
	unsigned flags = card->share_mode == SCARD_SHARE_DIRECT ? SLOTD_BEGIN_ALLOW_EMPTY : 0;

	if (slotd_slot_in_transaction(card->slot))
		return SCARD_S_SUCCESS;
	return card_result(card, slotd_begin(card->slot, flags, NULL));
}

LONG card_give_up_turn(struct card *card, enum slotd_disposition disposition)
{
	card->depth = 0;
	card->holds_code = false;
	if (!slotd_slot_in_transaction(card->slot))
		return SCARD_S_SUCCESS;
	slotd_end(card->slot, disposition);
	return result_from_error(slotd_last_error(card->slotd));
}

/* ---- Removals and resets ---- */

LONG card_note(struct card *card, const struct slotd_error *error)
{
	LONG result = result_from_error(error);
	unsigned depth = card->depth;

	if (result == SCARD_W_RESET_CARD)
		card->was_reset = true;
	if (result == SCARD_W_REMOVED_CARD || result == SCARD_E_READER_UNAVAILABLE) {
		card_give_up_turn(card, SLOTD_LEAVE);
	} else if (error && error->code == SLOTD_ERROR_TURN_LOST) {
		/* The program has yet to end its transactions, or to go on after a reconnect. */
		card_give_up_turn(card, SLOTD_LEAVE);
		card->depth = depth;
	}
	return result;
}

LONG card_result(struct card *card, enum slotd_code code)
{
	return code == SLOTD_OK ? SCARD_S_SUCCESS : card_note(card, slotd_last_error(card->slotd));
}

LONG card_command_result(struct card *card, enum slotd_code code)
{
	const struct slotd_stamp *stamp = slotd_slot_get_stamp(card->slot);

	if (code == SLOTD_OK && stamp && stamp->card_id == slotd_slot_get_card_id(card->slot))
		slotd_slot_bind(card->slot, stamp->card_id, stamp->epoch);
	return card_result(card, code);
}

void slot_info_free(const struct slotd_slot_info **info)
{
	slotd_result_free(*info);
}

LONG card_look(struct card *card, const struct slotd_slot_info **ret)
{
	bool had_turn = slotd_slot_in_transaction(card->slot);
	LONG result = card_result(card, slotd_read_slot(card->slot, ret));

	/* That failure spoke only of the turn that was lost. */
	if (had_turn && !slotd_slot_in_transaction(card->slot))
		return card_result(card, slotd_read_slot(card->slot, ret));
	return result;
}

LONG card_judge(struct card *card, const struct slotd_slot_info *info)
{
	if (info->reader->id != card->reader_id)
		return SCARD_E_READER_UNAVAILABLE;
	if (info->card_changes / 2 != card->removals) {
		card_give_up_turn(card, SLOTD_LEAVE);
		return SCARD_W_REMOVED_CARD;
	}
	/* A direct connection to an empty slot takes the first card that comes. */
	if (slotd_slot_get_card_id(card->slot) == 0 && info->card_id != 0)
		slotd_slot_bind(card->slot, info->card_id, FIRST_EPOCH);
	card->was_reset |= info->card_id != 0 && info->epoch != slotd_slot_get_epoch(card->slot);
	return card->was_reset ? SCARD_W_RESET_CARD : SCARD_S_SUCCESS;
}

LONG card_check(struct card *card, const struct slotd_slot_info **ret)
{
	const struct slotd_slot_info *info;
	LONG result = card_look(card, &info);

	if (result == SCARD_S_SUCCESS) {
		reader_describe(&card->reader, info);
		result = card_judge(card, info);
	}
	if (ret)
		*ret = info;
	else
		slotd_result_free(info);
	return result;
}

LONG card_prepare_command(struct card *card)
{
	bool bound = slotd_slot_get_card_id(card->slot) != 0;

	return bound && !card->was_reset ? SCARD_S_SUCCESS : card_check(card, NULL);
}
