/* Translates errors into result codes, and names those. */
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
	/* Programs answer this warning by sending the command again. */
	if (result == SCARD_W_RESET_CARD && error->outcome != SLOTD_OUTCOME_NOT_SENT)
		return SCARD_E_NOT_TRANSACTED;
	return result;
}

/* Programs compare these texts, so they are pcsc-lite's to the letter, gaps included. */
static const char *const texts[] = {
	[0x01] = "Internal error.",
	[0x02] = "Command cancelled.",
	[0x03] = "Invalid handle.",
	[0x04] = "Invalid parameter given.",
	[0x05] = "Invalid target given.",
	[0x06] = "Not enough memory.",
	[0x07] = "Waited too long.",
	[0x08] = "Insufficient buffer.",
	[0x09] = "Unknown reader specified.",
	[0x0A] = "Command timeout.",
	[0x0B] = "Sharing violation.",
	[0x0C] = "No smart card inserted.",
	[0x0D] = "Unknown card.",
	[0x0E] = "Cannot dispose handle.",
	[0x0F] = "Card protocol mismatch.",
	[0x10] = "Subsystem not ready.",
	[0x11] = "Invalid value given.",
	[0x12] = "System cancelled.",
	[0x13] = "RPC transport error.",
	[0x14] = "Unknown error.",
	[0x15] = "Invalid ATR.",
	[0x16] = "Transaction failed.",
	[0x17] = "Reader is unavailable.",
	[0x19] = "PCI struct too small.",
	[0x1A] = "Reader is unsupported.",
	[0x1B] = "Reader already exists.",
	[0x1C] = "Card is unsupported.",
	[0x1D] = "Service not available.",
	[0x1E] = "Service was stopped.",
	[0x1F] = "Feature not supported.",
	[0x2E] = "Cannot find a smart card reader.",
	[0x65] = "Card is not supported.",
	[0x66] = "Card is unresponsive.",
	[0x67] = "Card is unpowered.",
	[0x68] = "Card was reset.",
	[0x69] = "Card was removed.",
	[0x6A] = "Access denied.",
};

const char *pcsc_stringify_error(LONG result)
{
	static _Thread_local char unknown[sizeof("Unknown error: 0x") + 2 * sizeof(result)];
	DWORD index = (DWORD)result - (DWORD)SCARD_RESULT(0);

	if (result == SCARD_S_SUCCESS)
		return "Command successful.";
	if (index < sizeof(texts) / sizeof(*texts) && texts[index])
		return texts[index];
	snprintf(unknown, sizeof(unknown), "Unknown error: 0x%08lX", (DWORD)result);
	return unknown;
}
