/* The connection to the daemon, and the sending of requests over it. */
#pragma once

#include "core/request.h"

#define STALE_MESSAGE                                                                              \
	"the transaction or attachment is gone, as it is after slotd restarts; end it and start "  \
	"again"

/* Connects if need be, and sends what it can of the pending requests. Runs no callback. */
void connection_send(struct slotd *slotd);

/*
 * Hangs up and fails the pending requests; their outcome is unknown unless the error's is NOT_SENT.
 * With `retry`, those that the daemon never got go to a new connection instead. Runs callbacks.
 */
void connection_lose(struct slotd *slotd, const struct error *error, bool retry);

/* Closes the descriptors for good, and fails the pending requests. Runs callbacks. */
void connection_end(struct slotd *slotd);

/* request_new(), followed by connection_send(). */
struct slotd_request *request_start(struct slotd *slotd, const struct call *call,
                                    Slotd__Request *wire);

/* Sends a paused request again. */
void request_restart(struct slotd_request *request, Slotd__Request *wire);

/* Ends the request, subscription or trace with this id. */
void request_cancel_id(struct slotd *slotd, uint32_t id);
