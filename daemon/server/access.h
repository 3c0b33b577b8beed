/* Who may do what. Rights are sets of enum right. */
#pragma once

#include "card/apdu.h"
#include "reader/reader.h"
#include "server/connection.h"

/* The client's rights on the named slot. With NULL, those that it has on at least one slot. */
unsigned access_rights(struct connection *connection, const char *slot);

/* The rights that the client has on every slot of the reader. */
unsigned access_reader_rights(struct connection *connection, const struct reader *reader);

/* The highest priority that a rule gives the client on this slot, or UNSET. */
enum priority access_priority(struct connection *connection, const char *slot);

static inline bool access_may_watch(struct connection *connection, const char *slot)
{
	return access_rights(connection, slot) & RIGHT_WATCH;
}

/* A pseudo-APDU needs the rights of the typed request that could do the same. */
unsigned access_needed_for_apdu(const struct apdu *apdu);
