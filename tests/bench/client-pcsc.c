/* The card through whichever libpcsclite.so.1 the loader has found. The place is a reader's index.
 */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "abi.h"
#include "client.h"

#define SCOPE_SYSTEM 2
#define RELISTING_MS 10

struct session {
	SCARDCONTEXT context;
	SCARDHANDLE card;
	SCARD_IO_REQUEST header;
};

static void check(LONG result, const char *what)
{
	if (result != SCARD_S_SUCCESS)
		errx(EXIT_FAILURE, "cannot %s: %s", what, pcsc_stringify_error(result));
}

static SCARDCONTEXT new_context(void)
{
	SCARDCONTEXT context;

	check(SCardEstablishContext(SCOPE_SYSTEM, NULL, NULL, &context), "reach the daemon");
	return context;
}

/* Looked up once. pcscd may serve clients before it has found its readers. */
static const char *reader_name(SCARDCONTEXT context, const char *place)
{
	static char names[16 * MAX_READERNAME];
	static const char *name = "";

	while (!*name) {
		SCARD_READERSTATE arrivals = { "\\\\?PnP?\\Notification" };
		DWORD size = sizeof(names);
		LONG result = SCardListReaders(context, NULL, names, &size);

		if (result != SCARD_E_NO_READERS_AVAILABLE) {
			check(result, "list the readers");
			name = names;
		}
		for (long skip = place ? strtol(place, NULL, 10) : 0; skip > 0 && *name; skip--)
			name += strlen(name) + 1;
		if (!*name)
			SCardGetStatusChange(context, RELISTING_MS, &arrivals, 1);
	}
	return name;
}

static void *pcsc_open(const char *place)
{
	struct session *session = malloc(sizeof(*session));

	if (!session)
		err(EXIT_FAILURE, "malloc");
	session->context = new_context();
	session->header.cbPciLength = sizeof(session->header);
	check(SCardConnect(session->context, reader_name(session->context, place),
	                   SCARD_SHARE_SHARED, SCARD_PROTOCOL_ANY, &session->card,
	                   &session->header.dwProtocol),
	      "connect");
	return session;
}

static void pcsc_close(void *data)
{
	struct session *session = data;

	check(SCardDisconnect(session->card, SCARD_LEAVE_CARD), "disconnect");
	check(SCardReleaseContext(session->context), "release the context");
	free(session);
}

static size_t pcsc_transmit(void *data, const uint8_t *apdu, size_t size,
                            uint8_t response[RESPONSE_MAX])
{
	struct session *session = data;
	DWORD received = RESPONSE_MAX;

	check(SCardTransmit(session->card, &session->header, apdu, size, NULL, response, &received),
	      "transmit");
	return received;
}

static void pcsc_begin(void *data)
{
	check(SCardBeginTransaction(((struct session *)data)->card), "begin");
}

static void pcsc_end(void *data)
{
	check(SCardEndTransaction(((struct session *)data)->card, SCARD_LEAVE_CARD), "end");
}

static void pcsc_await(const char *place, bool card)
{
	static SCARDCONTEXT context;
	static SCARD_READERSTATE state;

	if (!context) {
		context = new_context();
		state.szReader = reader_name(context, place);
	}
	while (!(state.dwEventState & (card ? SCARD_STATE_PRESENT : SCARD_STATE_EMPTY))) {
		state.dwCurrentState = state.dwEventState;
		check(SCardGetStatusChange(context, INFINITE, &state, 1), "wait for a change");
	}
	if (card && state.cbAtr == 0)
		errx(EXIT_FAILURE, "the card came without an ATR");
}

const struct api pcsc_api = {
	"pcsc", pcsc_open, pcsc_close, pcsc_transmit, pcsc_begin, pcsc_end, pcsc_await,
};
