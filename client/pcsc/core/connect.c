/* Connects, reconnects and disconnects cards. */
#include <string.h>

#include "card.h"
#include "context.h"
#include "result.h"

/* What SCARD_PROTOCOL_ANY stood for before pcsc-lite 1.2. */
#define PROTOCOL_ANY_OLD 0x1000

struct terms {
	DWORD share_mode;
	DWORD protocols;
};

static bool share_mode_is_valid(DWORD share_mode)
{
	return share_mode >= SCARD_SHARE_EXCLUSIVE && share_mode <= SCARD_SHARE_DIRECT;
}

static bool terms_name_protocol(const struct terms *terms)
{
	return terms->share_mode == SCARD_SHARE_DIRECT ||
	       (terms->protocols & (SCARD_PROTOCOL_ANY | SCARD_PROTOCOL_RAW | PROTOCOL_ANY_OLD));
}

/* The protocol that the daemon must get the card to run, if only one will do. */
static enum slotd_protocol terms_protocol(const struct terms *terms)
{
	DWORD protocols =
		terms->protocols & (SCARD_PROTOCOL_ANY | SCARD_PROTOCOL_RAW | PROTOCOL_ANY_OLD);

	if (terms->share_mode == SCARD_SHARE_DIRECT || protocols >= SCARD_PROTOCOL_ANY)
		return SLOTD_PROTOCOL_UNSPECIFIED;
	return protocols == SCARD_PROTOCOL_T0 ? SLOTD_PROTOCOL_T0 : SLOTD_PROTOCOL_T1;
}

/* Unless somebody has the slot exclusively, what is wrong with the card is told first. */
static LONG explain_conflict(struct card *card, const struct terms *terms)
{
	enum slotd_protocol protocol = terms_protocol(terms);
	AUTO_SLOT_INFO info = NULL;

	if (terms->share_mode != SCARD_SHARE_EXCLUSIVE || card_look(card, &info) != SCARD_S_SUCCESS)
		return SCARD_E_SHARING_VIOLATION;
	if (info->state == SLOTD_CARD_ABSENT)
		return SCARD_E_NO_SMARTCARD;
	if (info->state == SLOTD_CARD_MUTE)
		return SCARD_W_UNPOWERED_CARD;
	return protocol && protocol != info->protocol ? SCARD_E_PROTO_MISMATCH
	                                              : SCARD_E_SHARING_VIOLATION;
}

static LONG attach_failure(struct card *card, const struct terms *terms, enum slotd_code code)
{
	LONG result = result_from_error(slotd_last_error(card->slotd));

	switch (code) {
	case SLOTD_ERROR_EXCLUSIVE:
		return explain_conflict(card, terms);
	case SLOTD_ERROR_NO_CARD:
		return SCARD_E_NO_SMARTCARD;
	case SLOTD_ERROR_CARD_MUTE:
		return SCARD_W_UNPOWERED_CARD;
	case SLOTD_ERROR_CARD_PROTOCOL:
	case SLOTD_ERROR_READER:
	case SLOTD_ERROR_TIMEOUT:
		return SCARD_W_UNRESPONSIVE_CARD;
	default:
		return result;
	}
}

static LONG card_attach(struct card *card, const struct terms *terms,
                        enum slotd_disposition disposition)
{
	unsigned flags = (terms->share_mode == SCARD_SHARE_DIRECT ? SLOTD_ATTACH_ALLOW_EMPTY : 0) |
	                 (terms->share_mode == SCARD_SHARE_EXCLUSIVE ? SLOTD_ATTACH_EXCLUSIVE : 0);
	AUTO_SLOT_INFO info = NULL;
	enum slotd_code code =
		slotd_attach(card->slot, disposition, terms_protocol(terms), flags, &info);

	if (code != SLOTD_OK)
		return attach_failure(card, terms, code);
	slotd_slot_bind(card->slot, info->card_id, info->epoch);
	reader_describe(&card->reader, info);
	card->reader_id = info->reader->id;
	card->removals = info->card_changes / 2;
	card->share_mode = terms->share_mode;
	card->protocol =
		terms->protocols & SCARD_PROTOCOL_RAW ? SCARD_PROTOCOL_RAW : protocol_to_pcsc(info);
	card->was_reset = false;
	return SCARD_S_SUCCESS;
}

/* ---- Connecting ---- */

struct attempt {
	SCARDCONTEXT context;
	struct slotd *slotd;
	struct terms terms;
	struct card *card; /* After a success. */
};

static LONG connect_to(struct attempt *attempt, const struct reader *reader, enum patience patience)
{
	struct card *card = card_new(attempt->context, attempt->slotd, reader->slot);
	LONG result;

	if (!card)
		return SCARD_E_NO_MEMORY;
	card_set_patience(card, patience);
	result = card_attach(card, &attempt->terms, SLOTD_LEAVE);
	if (result == SCARD_S_SUCCESS && strcmp(card->reader.name, reader->name) != 0)
		result = SCARD_E_UNKNOWN_READER;
	if (result == SCARD_S_SUCCESS)
		attempt->card = card;
	else
		card_free(card);
	return result;
}

/*
 * Guessing the slot from an earlier listing saves a round trip. Another reader may be there by now,
 * so this is only for terms that would not disturb it.
 */
static bool connect_by_guess(struct attempt *attempt, const char *name)
{
	struct reader reader;

	return attempt->terms.share_mode != SCARD_SHARE_EXCLUSIVE &&
	       terms_protocol(&attempt->terms) == SLOTD_PROTOCOL_UNSPECIFIED &&
	       readers_recall(name, &reader) && !(reader.state & SCARD_STATE_MUTE) &&
	       connect_to(attempt, &reader, WAIT_NEVER) == SCARD_S_SUCCESS;
}

static LONG connect_by_name(struct attempt *attempt, const char *name)
{
	AUTO_READERS readers = { NULL };
	const struct reader *reader;
	LONG result;

	if (connect_by_guess(attempt, name))
		return SCARD_S_SUCCESS;
	result = readers_fetch(&readers, attempt->slotd);
	if (result != SCARD_S_SUCCESS)
		return result;
	reader = readers_find(&readers, name);
	return reader ? connect_to(attempt, reader, WAIT_ALWAYS) : SCARD_E_UNKNOWN_READER;
}

LONG SCardConnect(SCARDCONTEXT id, const char *name, DWORD share_mode, DWORD protocols,
                  SCARDHANDLE *ret_card, DWORD *ret_protocol)
{
	AUTO_CONTEXT context = context_find(id);
	struct attempt attempt = { id, .terms = { share_mode, protocols } };
	LONG result;

	if (!ret_card || !ret_protocol)
		return SCARD_E_INVALID_PARAMETER;
	*ret_card = 0;
	if (!name)
		return SCARD_E_UNKNOWN_READER;
	if (strlen(name) > MAX_READERNAME)
		return SCARD_E_INVALID_VALUE;
	if (!context)
		return SCARD_E_INVALID_HANDLE;
	*ret_protocol = SCARD_PROTOCOL_UNDEFINED;
	if (!terms_name_protocol(&attempt.terms))
		return SCARD_E_PROTO_MISMATCH;
	if (!share_mode_is_valid(share_mode))
		return SCARD_E_INVALID_VALUE;

	attempt.slotd = context_borrow(context);
	result = attempt.slotd ? connect_by_name(&attempt, name) : SCARD_E_NO_MEMORY;
	if (!attempt.card) {
		context_give_back(context, attempt.slotd);
		return result;
	}
	*ret_protocol = attempt.card->protocol;
	*ret_card = registry_add(&attempt.card->object);
	return *ret_card ? SCARD_S_SUCCESS : SCARD_E_INVALID_HANDLE;
}

/* ---- Reconnecting and disconnecting ---- */

/* Notices a turn that was lost, which would fail an attachment, and a reset within the turn. */
static void catch_up_on_turn(struct card *card)
{
	if (slotd_slot_in_transaction(card->slot))
		card_check(card, NULL);
}

static LONG card_reattach(struct card *card, const struct terms *terms,
                          enum slotd_disposition disposition)
{
	LONG result;

	catch_up_on_turn(card);
	result = card_attach(card, terms, disposition);
	/* The daemon has restarted since the last call, or the card was swapped during the wait. */
	if (result == SCARD_W_REMOVED_CARD)
		result = card_attach(card, terms, disposition);
	if (result != SCARD_S_SUCCESS) {
		catch_up_on_turn(card);
		return result;
	}
	if (disposition != SLOTD_LEAVE)
		card->holds_code = false;
	return card->depth > 0 || card->holds_code ? card_take_turn(card)
	                                           : card_give_up_turn(card, SLOTD_LEAVE);
}

LONG SCardReconnect(SCARDHANDLE id, DWORD share_mode, DWORD protocols, DWORD disposition,
                    DWORD *ret_protocol)
{
	AUTO_CARD card = card_enter(id, WAIT_USUALLY);
	struct terms terms = { share_mode, protocols };
	LONG result;

	if (!ret_protocol)
		return SCARD_E_INVALID_PARAMETER;
	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (disposition > SCARD_UNPOWER_CARD || !share_mode_is_valid(share_mode))
		return SCARD_E_INVALID_VALUE;
	if (!terms_name_protocol(&terms))
		return SCARD_E_PROTO_MISMATCH;
	result = card_reattach(card, &terms, disposition_from_pcsc(disposition, SLOTD_POWER_CYCLE));
	if (result == SCARD_S_SUCCESS)
		*ret_protocol = card->protocol;
	return result;
}

LONG SCardDisconnect(SCARDHANDLE id, DWORD disposition)
{
	AUTO_CARD card = card_enter(id, WAIT_ALWAYS);

	if (!card)
		return SCARD_E_INVALID_HANDLE;
	if (disposition > SCARD_EJECT_CARD)
		return SCARD_E_INVALID_VALUE;
	card_disconnect(card, disposition_from_pcsc(disposition, SLOTD_POWER_OFF));
	registry_remove(&card->object);
	return SCARD_S_SUCCESS;
}
