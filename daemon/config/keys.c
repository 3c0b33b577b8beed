/* One function for each key, and a table of them. */
#include "config/keys.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/list.h"
#include "base/log.h"
#include "config/accounts.h"
#include "text.h"

#define SECOND_MS 1000
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS (60 * MINUTE_MS)
#define DURATION_MIN_MS 10
#define RATE_MIN 9600
#define RATE_MAX (100 * 1000 * 1000)
#define LIST_SEPARATORS ", \t"
#define LETTERS "abcdefghijklmnopqrstuvwxyz"

struct word {
	const char *text;
	unsigned value;
};

bool config_fail(struct config_parser *parser, const char *format, ...)
{
	struct config_error *error = parser->error;
	char message[2 * sizeof(error->message)];
	va_list list;

	if (*error->message)
		return false;
	va_start(list, format);
	vsnprintf(message, sizeof(message), format, list);
	va_end(list);
	text_copy_printable(error->message, sizeof(error->message), message, strlen(message));
	error->line = parser->line;
	return false;
}

char *config_lower_case(char *text)
{
	for (char *at = text; *at; at++)
		*at = tolower((unsigned char)*at);
	return text;
}

bool config_find_account(struct config_parser *parser, bool group, char *name, id_t *ret)
{
	struct unknown_account *account, **tail = &parser->config->unknown_accounts;
	int r = account_find(group, name, ret);

	if (r == -ENOENT)
		r = account_find(group, config_lower_case(name), ret);
	if (r == 0)
		return true;
	account = malloc(sizeof(*account));
	if (!account)
		return config_fail(parser, "out of memory");
	*account = (struct unknown_account){ .line = parser->line,
		                             .group = group,
		                             .error = r == -ENOENT ? 0 : -r };
	text_copy_printable(account->name, sizeof(account->name), name, strlen(name));
	while (*tail)
		tail = &(*tail)->next;
	*tail = account;
	return true;
}

/* `words` ends with an empty entry, whose value of 0 is returned for an unknown word. */
static unsigned find_word(const struct word *words, const char *text)
{
	while (words->text && strcmp(words->text, text) != 0)
		words++;
	return words->value;
}

static unsigned read_word(struct config_parser *parser, const struct word *words, const char *text,
                          const char *choices)
{
	unsigned value = find_word(words, text);

	if (!value)
		config_fail(parser, "bad value '%s'; use %s", text, choices);
	return value;
}

static enum choice read_choice(struct config_parser *parser, const char *text)
{
	static const struct word words[] = {
		{ "yes", CHOICE_YES }, { "true", CHOICE_YES }, { "on", CHOICE_YES },
		{ "1", CHOICE_YES },   { "no", CHOICE_NO },    { "false", CHOICE_NO },
		{ "off", CHOICE_NO },  { "0", CHOICE_NO },     { 0 },
	};

	return read_word(parser, words, text, "yes or no");
}

/* A decimal number times its unit. Returns 0 if either is bad. */
static double read_quantity(const struct word *units, const char *text)
{
	const char *number_end = text + strspn(text, "0123456789.");
	char *end;
	double number = strtod(text, &end);

	return end == number_end ? number * find_word(units, end + strspn(end, " \t")) : 0;
}

static uint32_t read_duration(struct config_parser *parser, const char *text, uint32_t max_ms,
                              const char *max_text)
{
	static const struct word units[] = {
		{ "ms", 1 },          { "", SECOND_MS }, { "s", SECOND_MS },
		{ "min", MINUTE_MS }, { "h", HOUR_MS },  { 0 },
	};
	double ms = read_quantity(units, text);

	if (ms >= DURATION_MIN_MS && ms <= max_ms)
		return (uint64_t)(ms * 1000 + 1) / 1000;
	config_fail(parser, "bad time '%s'; use a number with ms, s, min or h, from %d ms to %s",
	            text, DURATION_MIN_MS, max_text);
	return 0;
}

static void set_log_level(struct config_parser *parser, char *value)
{
	parser->config->log_level = log_level_from_name(value);
	if (parser->config->log_level < 0)
		config_fail(parser, "bad value '%s'; use error, warning, notice, info or debug",
		            value);
}

static void set_wait_timeout(struct config_parser *parser, char *value)
{
	parser->config->wait_timeout_ms = read_duration(parser, value, 24 * HOUR_MS, "24 h");
}

static void set_command_timeout(struct config_parser *parser, char *value)
{
	parser->config->command_timeout_ms = read_duration(parser, value, 15 * MINUTE_MS, "15 min");
	parser->config->command_timeout_set = true;
}

static void set_idle_limit(struct config_parser *parser, char *value)
{
	parser->config->idle_limit_ms = read_duration(parser, value, 24 * HOUR_MS, "24 h");
}

static void set_hold_limit(struct config_parser *parser, char *value)
{
	parser->config->hold_limit_ms = read_duration(parser, value, 24 * HOUR_MS, "24 h");
}

static void set_frame_timeout(struct config_parser *parser, char *value)
{
	parser->config->frame_timeout_ms = read_duration(parser, value, HOUR_MS, "1 h");
}

static void set_bridge_user(struct config_parser *parser, char *value)
{
	id_t id;

	config_find_account(parser, false, value, &id);
	parser->config->bridge_uid = id;
	parser->names_bridge_user = true;
}

static void set_ignore(struct config_parser *parser, char *value)
{
	parser->section->reader.ignore = read_choice(parser, value);
}

static void set_driver(struct config_parser *parser, char *value)
{
	static const struct word words[] = { { "ccid", DRIVER_CCID },
		                             { "acr30u", DRIVER_ACR30U },
		                             { 0 } };

	parser->section->reader.driver = read_word(parser, words, value, "ccid or acr30u");
	if (strcmp(parser->section->subject, "*") == 0)
		config_fail(parser, "a driver for [reader *] would claim every USB device; "
		                    "name a USB ID or a port");
}

/* The table of models is in a higher layer, so load.c checks the name through a callback. */
static void set_model(struct config_parser *parser, char *value)
{
	struct config_section *section = parser->section;

	text_copy_printable(section->reader.model, MODEL_NAME_SIZE, value, strlen(value));
	section->model_line = parser->line;
	if (strcmp(section->subject, "*") == 0)
		config_fail(parser, "a model for [reader *] would apply to every USB device; "
		                    "name a USB ID or a port");
}

static void set_max_rate(struct config_parser *parser, char *value)
{
	static const struct word units[] = {
		{ "", 1 },          { "bit/s", 1 },   { "bps", 1 }, { "k", 1000 },
		{ "kbit/s", 1000 }, { "kbps", 1000 }, { 0 },
	};
	double rate = read_quantity(units, value);

	if (rate >= RATE_MIN && rate <= RATE_MAX)
		parser->section->reader.max_rate = (uint64_t)(rate * 1000 + 1) / 1000;
	else
		config_fail(parser,
		            "bad rate '%s'; use a number with bit/s or kbit/s, from %d bit/s to %d "
		            "kbit/s",
		            value, RATE_MIN, RATE_MAX / 1000);
}

static void set_button(struct config_parser *parser, char *value)
{
	/* The numbers are the ACR40T manual's. */
	static const struct word words[] = {
		{ "events", BUTTON_EVENTS },   { "0", BUTTON_EVENTS },
		{ "removal", BUTTON_REMOVAL }, { "1", BUTTON_REMOVAL },
		{ "off", BUTTON_OFF },         { "2", BUTTON_OFF },
		{ "keep", BUTTON_KEEP },       { 0 },
	};

	parser->section->reader.button =
		read_word(parser, words, value, "events, removal, off or keep");
}

static void set_voltage(struct config_parser *parser, char *value)
{
	static const struct word words[] = {
		{ "rising", SEQUENCE_RISING }, { "falling", SEQUENCE_FALLING },
		{ "5v", SEQUENCE_5V },         { "3v", SEQUENCE_3V },
		{ "1.8v", SEQUENCE_1V8 },      { 0 },
	};

	parser->section->reader.voltage =
		read_word(parser, words, value, "rising, falling, 5v, 3v or 1.8v");
}

static void set_poll_interval(struct config_parser *parser, char *value)
{
	parser->section->reader.poll_interval_ms = read_duration(parser, value, MINUTE_MS, "1 min");
}

static void set_pcsc_name(struct config_parser *parser, char *value)
{
	char *name = parser->section->reader.pcsc_name;

	text_copy_printable(name, PCSC_MODEL_SIZE, value, strlen(value));
	if (strcmp(name, value) != 0)
		config_fail(parser, "bad name; use up to %d bytes of printable UTF-8",
		            PCSC_MODEL_SIZE - 1);
}

static void set_alias(struct config_parser *parser, char *value)
{
	const char *owner = config_resolve_alias(parser->config, value);
	size_t length = strspn(value, LETTERS "0123456789-_.");

	/* Starting with a letter keeps aliases and slot names apart. */
	if (strspn(value, LETTERS) == 0 || value[length] || length >= SLOT_NAME_SIZE)
		config_fail(parser,
		            "bad alias '%s'; use up to %d letters, digits, '-', '_' and '.', "
		            "starting with a letter",
		            value, SLOT_NAME_SIZE - 1);
	else if (owner != value)
		config_fail(parser, "slot %s has the alias '%s' already", owner, value);
	else
		memcpy(parser->section->alias, value, length + 1);
}

static void set_reset_between_users(struct config_parser *parser, char *value)
{
	parser->section->slot.reset_between_users = read_choice(parser, value);
}

static void set_mode(struct config_parser *parser, char *value)
{
	static const struct word words[] = { { "iso", SLOT_MODE_ISO },
		                             { "emv", SLOT_MODE_EMV },
		                             { 0 } };

	parser->section->slot.mode = read_word(parser, words, value, "iso or emv");
}

static void set_priority(struct config_parser *parser, char *value)
{
	static const struct word words[] = {
		{ "low", PRIORITY_LOW },
		{ "normal", PRIORITY_NORMAL },
		{ "high", PRIORITY_HIGH },
		{ 0 },
	};

	parser->section->access.priority = read_word(parser, words, value, "low, normal or high");
}

static void set_allow(struct config_parser *parser, char *value)
{
	static const struct word words[] = {
		{ "watch", RIGHT_WATCH },
		{ "transmit", RIGHT_TRANSMIT | RIGHT_HOLD },
		{ "write-memory", RIGHT_WRITE_MEMORY },
		{ "irreversible", RIGHT_IRREVERSIBLE },
		{ "control", RIGHT_CONTROL | RIGHT_HOLD },
		{ "all", RIGHTS_ALL },
		{ 0 },
	};
	const char *word;

	while ((word = strtok_r(value, LIST_SEPARATORS, &value)))
		parser->section->access.rights |=
			RIGHT_WATCH |
			read_word(parser, words, word,
		                  "watch, transmit, write-memory, irreversible, control or all");
}

static void set_slots(struct config_parser *parser, char *value)
{
	struct access_rule *rule = &parser->section->access;
	const char *word;

	rule->slots_line = parser->line;
	while ((word = strtok_r(value, LIST_SEPARATORS, &value))) {
		if (rule->slot_count == ACCESS_SLOTS_MAX || strlen(word) >= SUBJECT_SIZE) {
			config_fail(parser,
			            "a rule takes up to %d slots of up to %d characters each",
			            ACCESS_SLOTS_MAX, SUBJECT_SIZE - 1);
			return;
		}
		memcpy(rule->slots[rule->slot_count++], word, strlen(word) + 1);
	}
	if (rule->slot_count == 0)
		config_fail(parser, "'slots' names no slot; leave it out to mean all slots");
}

static const struct key {
	const char *name;
	void (*set)(struct config_parser *parser, char *value);
	enum section_kind section;
	bool keeps_case;
} keys[] = {
	{ "log-level", set_log_level, SECTION_DAEMON },
	{ "wait-timeout", set_wait_timeout, SECTION_DAEMON },
	{ "command-timeout", set_command_timeout, SECTION_DAEMON },
	{ "idle-limit", set_idle_limit, SECTION_DAEMON },
	{ "hold-limit", set_hold_limit, SECTION_DAEMON },
	{ "frame-timeout", set_frame_timeout, SECTION_DAEMON },
	{ "bridge-user", set_bridge_user, SECTION_DAEMON, .keeps_case = true },
	{ "ignore", set_ignore, SECTION_READER },
	{ "driver", set_driver, SECTION_READER },
	{ "model", set_model, SECTION_READER },
	{ "max-rate", set_max_rate, SECTION_READER },
	{ "button", set_button, SECTION_READER },
	{ "voltage", set_voltage, SECTION_READER },
	{ "poll-interval", set_poll_interval, SECTION_READER },
	{ "pcsc-name", set_pcsc_name, SECTION_READER, .keeps_case = true },
	{ "alias", set_alias, SECTION_SLOT },
	{ "reset-between-users", set_reset_between_users, SECTION_SLOT },
	{ "mode", set_mode, SECTION_SLOT },
	{ "allow", set_allow, SECTION_ACCESS },
	{ "slots", set_slots, SECTION_ACCESS },
	{ "priority", set_priority, SECTION_ACCESS },
};

static bool fail_unknown_key(struct config_parser *parser, const char *name)
{
	char known[160] = "";
	size_t used = 0;

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (keys[i].section == parser->section->kind)
			used += snprintf(known + used, sizeof(known) - used, "%s%s",
			                 used ? ", " : "", keys[i].name);
	return config_fail(parser, "unknown key '%.64s'; this section takes %s", name, known);
}

bool config_set(struct config_parser *parser, const char *key, char *value)
{
	struct config_section *section = parser->section;

	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		if (keys[i].section != section->kind || strcmp(keys[i].name, key) != 0)
			continue;
		if (section->keys_seen & 1U << i)
			return config_fail(parser, "'%s' is set twice in this section; keep one",
			                   key);
		if (!*value)
			return config_fail(parser, "'%s' has no value; give one or remove the line",
			                   key);
		section->keys_seen |= 1U << i;
		keys[i].set(parser, keys[i].keeps_case ? value : config_lower_case(value));
		return !*parser->error->message;
	}
	return fail_unknown_key(parser, key);
}
