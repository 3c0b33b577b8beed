/* The configuration in force, and the questions that the rest of the daemon asks of it. */
#include "config/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>

#include "config/ports.h"

#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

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

struct reader_settings config_reader(const char *port, uint16_t vendor_id, uint16_t product_id)
{
	struct reader_settings settings = { 0 };
	char id[sizeof("072f:b501")];

	snprintf(id, sizeof(id), "%04x:%04x", vendor_id, product_id);
	override(&settings, "*");
	override(&settings, id);
	override(&settings, port);
	return settings;
}

static void override_slot(struct slot_settings *settings, const char *subject, bool with_alias)
{
	const struct config_section *section =
		config_find_section(config_current(), SECTION_SLOT, subject);

	if (!section)
		return;
	if (with_alias && *section->slot.alias)
		settings->alias = section->slot.alias;
	if (section->slot.reset_between_users)
		settings->reset_between_users = section->slot.reset_between_users;
	if (section->slot.mode)
		settings->mode = section->slot.mode;
}

const struct slot_settings *config_slot(const char *slot)
{
	static struct slot_settings settings;
	char by_id[SLOT_NAME_SIZE];
	bool owns_id;

	settings = (struct slot_settings){ .alias = "" };
	if (!config_current()->sections)
		return &settings;
	owns_id = ports_name_by_id(slot, by_id);
	override_slot(&settings, by_id, owns_id);
	override_slot(&settings, slot, true);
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
	char by_id[SLOT_NAME_SIZE];

	name = config_resolve_alias(config_current(), name);
	return strcasecmp(name, slot) == 0 ||
	       (strchr(name, ':') && ports_name_by_id(slot, by_id) && strcasecmp(name, by_id) == 0);
}

/* Returns what follows the port ("1-1.4") that starts the text, or NULL. */
static const char *skip_port(const char *text)
{
	if (strlen(text) >= SLOT_NAME_SIZE)
		return NULL;
	for (unsigned part = 0;; part++) {
		size_t digits = strspn(text, DIGITS);

		if (digits == 0 || *text == '0')
			return NULL;
		text += digits;
		if (*text != (part == 0 ? '-' : '.'))
			return part > 0 ? text : NULL;
		text++;
	}
}

static const char *skip_usb_id(const char *text)
{
	bool fits = strlen(text) < SLOT_NAME_SIZE && strspn(text, HEX_DIGITS) == 4 &&
	            text[4] == ':' && strspn(text + 5, HEX_DIGITS) == 4;

	return fits ? text + 9 : NULL;
}

bool config_is_usb_id(const char *text)
{
	text = skip_usb_id(text);
	return text && !*text;
}

bool config_is_port(const char *text)
{
	text = skip_port(text);
	return text && !*text;
}

bool config_is_slot_name(const char *text)
{
	text = strchr(text, ':') ? skip_usb_id(text) : skip_port(text);
	return text && text[0] == '/' && text[1] && !text[1 + strspn(text + 1, DIGITS)] &&
	       (text[1] != '0' || !text[2]);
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
