/* Names the result codes. */
#include <stdio.h>

#include "abi.h"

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
