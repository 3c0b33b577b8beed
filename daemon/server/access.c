/* Applies the configuration's rules to the credentials that the kernel took at connect(). */
#include "server/access.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static void fetch_groups(struct connection *connection)
{
	socklen_t size = 0;

	/* The first call only tells the size. If anything fails, the client has fewer rights. */
	getsockopt(connection->fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size);
	connection->groups = malloc(size + 1);
	if (connection->groups &&
	    getsockopt(connection->fd, SOL_SOCKET, SO_PEERGROUPS, connection->groups, &size) == 0)
		connection->group_count = size / sizeof(gid_t);
}

static bool is_in_group(struct connection *connection, gid_t group)
{
	if (connection->gid == group)
		return true;
	if (!connection->groups)
		fetch_groups(connection);
	for (size_t i = 0; connection->groups && i < connection->group_count; i++)
		if (connection->groups[i] == group)
			return true;
	return false;
}

static bool rule_covers_slot(const struct access_rule *rule, const char *slot)
{
	for (size_t i = 0; slot && i < rule->slot_count; i++)
		if (config_names_slot(rule->slots[i], slot))
			return true;
	return !slot || rule->slot_count == 0;
}

static bool applies(const struct config_section *section, struct connection *connection,
                    const char *slot)
{
	const struct access_rule *rule = &section->access;

	return section->kind == SECTION_ACCESS &&
	       (rule->for_group ? is_in_group(connection, rule->id)
	                        : connection->peer.uid == rule->id) &&
	       rule_covers_slot(rule, slot);
}

unsigned access_rights(struct connection *connection, const char *slot)
{
	const struct config *config = config_current();
	unsigned rights = 0;

	/* Root could rewrite the rules anyway, and should not be locked out of a repair. */
	if (!config->has_access_rules || connection->peer.uid == 0)
		return RIGHTS_ALL;
	for (const struct config_section *each = config->sections; each; each = each->next)
		if (applies(each, connection, slot))
			rights |= each->access.rights;
	return rights;
}

enum priority access_priority(struct connection *connection, const char *slot)
{
	enum priority priority = PRIORITY_UNSET;

	for (const struct config_section *each = config_current()->sections; each;
	     each = each->next)
		if (applies(each, connection, slot) && each->access.priority > priority)
			priority = each->access.priority;
	return priority;
}

unsigned access_reader_rights(struct connection *connection, const struct reader *reader)
{
	unsigned rights = RIGHTS_ALL;
	char name[SLOT_NAME_SIZE];

	for (unsigned index = 0; index < reader->traits.slot_count; index++) {
		reader_name_slot(reader, index, name);
		rights &= access_rights(connection, name);
	}
	return rights;
}

unsigned access_needed_for_apdu(const struct apdu *apdu)
{
	/* Page size, reader information, card type, the reads, GET RESPONSE and GET DATA. */
	static const uint8_t harmless[] = { 0x01, 0x09, 0xA4, 0xB0, 0xB1,
		                            0xB2, 0xB3, 0xB4, 0xC0, 0xCA };
	/* Fuses, codes, authentication, writes and erasures: each can ruin some chip. */
	static const uint8_t changing[] = { 0x05, 0x20, 0x82, 0x84, 0xD0, 0xD1, 0xD2, 0xD3, 0xD4 };

	if (apdu->bytes[0] != CLASS_READER)
		return RIGHT_TRANSMIT;
	if (apdu->foreign)
		return RIGHTS_ALL;
	if (memchr(harmless, apdu->bytes[1], sizeof(harmless)))
		return RIGHT_TRANSMIT;
	if (memchr(changing, apdu->bytes[1], sizeof(changing)))
		return RIGHT_TRANSMIT | RIGHT_WRITE_MEMORY | RIGHT_IRREVERSIBLE;
	return RIGHTS_ALL;
}
