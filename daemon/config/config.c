/* The configuration in force, and the questions that the rest of the daemon asks of it. */
#include "config/config.h"

#include <stdlib.h>
#include <string.h>
#include <syslog.h>

#include "config/ports.h"

static const struct config defaults = {
	.log_level = LOG_INFO,
	.wait_timeout_ms = 30 * 1000,
	.command_timeout_ms = 30 * 1000,
	.idle_limit_ms = 60 * 1000,
	.hold_limit_ms = 10 * 60 * 1000,
	.frame_timeout_ms = 10 * 1000,
	.bridge_uid = (uid_t)-1,
};

static struct config *installed;

struct config *config_new(void)
{
	struct config *config = malloc(sizeof(*config));

	if (config)
		*config = defaults;
	return config;
}

void config_free(struct config *config)
{
	while (config && config->sections) {
		struct config_section *section = config->sections;

		config->sections = section->next;
		free(section);
	}
	while (config && config->unknown_accounts) {
		struct unknown_account *account = config->unknown_accounts;

		config->unknown_accounts = account->next;
		free(account);
	}
	free(config);
}

const struct config *config_current(void)
{
	return installed ? installed : &defaults;
}

void config_install(struct config *config)
{
	config_free(installed);
	installed = config;
}

const struct config_section *config_find_section(const struct config *config,
                                                 enum section_kind kind, const char *subject)
{
	for (const struct config_section *each = config->sections; each; each = each->next)
		if (each->kind == kind && strcmp(each->subject, subject) == 0)
			return each;
	return NULL;
}

static void override(struct reader_settings *settings, const char *subject)
{
	const struct config_section *section =
		config_find_section(config_current(), SECTION_READER, subject);

	if (!section)
		return;
	if (section->reader.ignore)
		settings->ignore = section->reader.ignore;
	if (section->reader.driver)
		settings->driver = section->reader.driver;
	if (section->reader.button)
		settings->button = section->reader.button;
	if (section->reader.voltage)
		settings->voltage = section->reader.voltage;
	if (section->reader.poll_interval_ms)
		settings->poll_interval_ms = section->reader.poll_interval_ms;
	if (section->reader.max_rate)
		settings->max_rate = section->reader.max_rate;
	if (*section->reader.model)
		memcpy(settings->model, section->reader.model, sizeof(settings->model));
	if (*section->reader.pcsc_name)
		memcpy(settings->pcsc_name, section->reader.pcsc_name, sizeof(settings->pcsc_name));
}

struct reader_settings config_reader_settings(const char *port, uint16_t vendor_id,
                                              uint16_t product_id, const char *serial)
{
	struct moving_names names = moving_names_make(vendor_id, product_id, serial);
	struct reader_settings settings = { 0 };

	override(&settings, "*");
	override(&settings, names.of[NAME_BY_ID]);
	override(&settings, port);
	override(&settings, names.of[NAME_BY_SERIAL]);
	return settings;
}

static void override_slot(struct slot_settings *settings, const char *subject, bool owns_name)
{
	const struct config_section *section =
		config_find_section(config_current(), SECTION_SLOT, subject);

	if (!section)
		return;
	if (*section->slot.alias && owns_name)
		settings->alias = section->slot.alias;
	else if (*section->slot.alias)
		settings->withheld_alias = section->slot.alias;
	if (section->slot.reset_between_users)
		settings->reset_between_users = section->slot.reset_between_users;
	if (section->slot.mode)
		settings->mode = section->slot.mode;
}

const struct slot_settings *config_slot(const char *slot)
{
	static struct slot_settings settings;
	char name[SUBJECT_SIZE];

	settings = (struct slot_settings){ .alias = "", .withheld_alias = "" };
	if (!config_current()->sections)
		return &settings;
	override_slot(&settings, name, ports_name_slot(slot, NAME_BY_ID, name));
	override_slot(&settings, slot, true);
	override_slot(&settings, name, ports_name_slot(slot, NAME_BY_SERIAL, name));
	return &settings;
}

const char *config_resolve_alias(const struct config *config, const char *name)
{
	for (const struct config_section *each = config->sections; each && *name; each = each->next)
		if (each->kind == SECTION_SLOT && strcasecmp(each->slot.alias, name) == 0)
			return each->subject;
	return name;
}

bool config_names_slot(const char *name, const char *slot)
{
	char own[SUBJECT_SIZE];

	name = config_resolve_alias(config_current(), name);
	for (enum moving_name kind = 0; kind < MOVING_NAME_COUNT && strchr(name, ':'); kind++)
		if (ports_name_slot(slot, kind, own) && strcasecmp(name, own) == 0)
			return true;
	return strcasecmp(name, slot) == 0;
}

bool config_name_is_ambiguous(const char *name)
{
	name = config_resolve_alias(config_current(), name);
	return ports_count_matches(name, strcspn(name, "/")) > 1;
}

const char *right_name(enum right right)
{
	switch (right) {
	case RIGHT_WATCH:
		return "watch";
	case RIGHT_TRANSMIT:
	case RIGHT_HOLD:
		return "transmit";
	case RIGHT_WRITE_MEMORY:
		return "write-memory";
	case RIGHT_IRREVERSIBLE:
		return "irreversible";
	case RIGHT_CONTROL:
		return "control";
	case RIGHTS_ALL:
		break;
	}
	return "all";
}
