/* Translates errors into result codes. */
#include "result.h"

#include <stdio.h>
#include <stdlib.h>

static LONG result_from_code(enum slotd_code code)
{
	switch (code) {
	case SLOTD_ERROR_INVALID:
		return SCARD_E_INVALID_PARAMETER;
	case SLOTD_ERROR_VERSION:
		return SCARD_E_SERVICE_STOPPED;
	case SLOTD_ERROR_NOT_SUPPORTED:
		return SCARD_E_UNSUPPORTED_FEATURE;
	case SLOTD_ERROR_DENIED:
		return SCARD_W_SECURITY_VIOLATION;
	case SLOTD_ERROR_LIMIT:
		return SCARD_E_NO_MEMORY;
	case SLOTD_ERROR_NO_READER:
		return SCARD_E_READER_UNAVAILABLE;
	case SLOTD_ERROR_NO_CARD:
	case SLOTD_ERROR_CARD_CHANGED:
	case SLOTD_ERROR_STALE: /* While no daemon watched, the card may have been swapped. */
		return SCARD_W_REMOVED_CARD;
	case SLOTD_ERROR_CARD_RESET:
	case SLOTD_ERROR_TURN_LOST:
		return SCARD_W_RESET_CARD;
	case SLOTD_ERROR_BUSY:
	case SLOTD_ERROR_EXCLUSIVE:
		return SCARD_E_SHARING_VIOLATION;
	case SLOTD_ERROR_PROTOCOL_MISMATCH:
		return SCARD_E_PROTO_MISMATCH;
	case SLOTD_ERROR_WRONG_CHIP:
		return SCARD_E_CARD_UNSUPPORTED;
	case SLOTD_ERROR_SHUTDOWN:
	case SLOTD_ERROR_NO_DAEMON:
		return SCARD_E_NO_SERVICE;
	case SLOTD_ERROR_DISCONNECTED:
	case SLOTD_ERROR_UNRESPONSIVE:
	case SLOTD_ERROR_BAD_REPLY:
		return SCARD_F_COMM_ERROR;
	default:
		return SCARD_E_NOT_TRANSACTED;
	}
}

LONG result_from_error(const struct slotd_error *error)
{
	LONG result;

	if (!error)
		return SCARD_S_SUCCESS;
	if (secure_getenv("PCSCLITE_DEBUG"))
		fprintf(stderr, "slotd: %s (%s, %s)\n", error->message,
		        slotd_code_name(error->code), slotd_outcome_name(error->outcome));
	result = result_from_code(error->code);
	/* Programs answer this warning by sending the command again, and it may have run. */
	if (result == SCARD_W_RESET_CARD && error->outcome != SLOTD_OUTCOME_NOT_SENT)
		return SCARD_E_NOT_TRANSACTED;
	return result;
}
