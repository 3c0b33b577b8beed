/* The configuration: see docs/configuration.md. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "config/names.h"

#define PCSC_MODEL_SIZE 96
#define MODEL_NAME_SIZE 32
#define ACCOUNT_NAME_SIZE 64
#define ACCESS_SLOTS_MAX 16

enum right {
	RIGHT_WATCH = 1 << 0,
	RIGHT_TRANSMIT = 1 << 1, /* also reading a memory card */
	RIGHT_WRITE_MEMORY = 1 << 2,
	RIGHT_IRREVERSIBLE = 1 << 3,
	RIGHT_CONTROL = 1 << 4,
	RIGHT_HOLD = 1 << 5, /* to take a slot's turn; comes with TRANSMIT and with CONTROL */
	RIGHTS_ALL = (1 << 6) - 1,
};

/* In each setting, 0 means that the section does not mention it. */

enum choice {
	CHOICE_UNSET,
	CHOICE_NO,
	CHOICE_YES,
};

enum driver_choice {
	DRIVER_UNSET,
	DRIVER_CCID,
	DRIVER_ACR30U,
};

/* Each value is the ACR40T's code plus one. */
enum button_mode {
	BUTTON_UNSET,
	BUTTON_EVENTS,
	BUTTON_REMOVAL,
	BUTTON_OFF,
	BUTTON_KEEP, /* only as a setting: leave the reader's mode alone */
};

/* Each value is the ACR40T's code plus one. */
enum voltage_sequence {
	SEQUENCE_UNSET,
	SEQUENCE_RISING,
	SEQUENCE_5V,
	SEQUENCE_3V,
	SEQUENCE_1V8,
	SEQUENCE_FALLING,
};

enum slot_mode {
	SLOT_MODE_UNSET,
	SLOT_MODE_ISO,
	SLOT_MODE_EMV,
};

enum priority {
	PRIORITY_UNSET,
	PRIORITY_LOW,
	PRIORITY_NORMAL,
	PRIORITY_HIGH,
};

struct reader_settings {
	enum choice ignore;
	enum driver_choice driver;
	enum button_mode button;
	enum voltage_sequence voltage;
	uint32_t poll_interval_ms;
	uint32_t max_rate;           /* bit/s */
	char model[MODEL_NAME_SIZE]; /* in lower case */
	char pcsc_name[PCSC_MODEL_SIZE];
};

struct slot_settings {
	const char *alias;          /* never NULL */
	const char *withheld_alias; /* an alias that is ambiguous, and so unused; or "" */
	enum choice reset_between_users;
	enum slot_mode mode;
};

struct access_rule {
	bool for_group;
	id_t id; /* (id_t)-1, which no client has, if the name was not found */
	unsigned rights;
	enum priority priority;
	unsigned slots_line;
	size_t slot_count; /* 0: all slots */
	char slots[ACCESS_SLOTS_MAX][SUBJECT_SIZE];
};

enum section_kind {
	SECTION_DAEMON,
	SECTION_READER,
	SECTION_SLOT,
	SECTION_ACCESS,
};

struct config_section {
	struct config_section *next;
	enum section_kind kind;
	unsigned line;
	unsigned keys_seen;         /* by their place in the table of keys */
	char subject[SUBJECT_SIZE]; /* "*", or a reader's or a slot's name */
	char alias[SLOT_NAME_SIZE]; /* what slot.alias points to */
	unsigned model_line;
	union {
		struct reader_settings reader;
		struct slot_settings slot;
		struct access_rule access;
	};
};

/* A user or group that the file names, and the system does not know. */
struct unknown_account {
	struct unknown_account *next;
	unsigned line;
	bool group;
	int error; /* an errno if the lookup failed, or 0 if there is no such name */
	char name[ACCOUNT_NAME_SIZE];
};

struct config {
	int log_level;
	uint32_t wait_timeout_ms;
	uint32_t command_timeout_ms;
	bool command_timeout_set; /* in the file */
	uint32_t idle_limit_ms;
	uint32_t hold_limit_ms;
	uint32_t frame_timeout_ms;
	uid_t bridge_uid; /* (uid_t)-1 if there is no such user */
	bool has_access_rules;
	struct config_section *sections;
	struct unknown_account *unknown_accounts;
};

/* A configuration that holds the defaults, or NULL if memory is short. */
struct config *config_new(void);
void config_free(struct config *config);

/* The configuration in force. Pointers into it last only until the loop runs again. */
const struct config *config_current(void);
/* Takes the configuration over; NULL goes back to the defaults. */
void config_install(struct config *config);

const struct config_section *config_find_section(const struct config *config,
                                                 enum section_kind kind, const char *subject);

/* Sections override each other in this order: "*", USB ID, port, serial number. */
struct reader_settings config_reader_settings(const char *port, uint16_t vendor_id,
                                              uint16_t product_id, const char *serial);
/*
 * The settings of a slot, given its name by port. Sections override each other in the same order.
 * The result is valid until the next call.
 */
const struct slot_settings *config_slot(const char *slot);
/* The name of the slot with this alias, or else `name` itself. */
const char *config_resolve_alias(const struct config *config, const char *name);
/* Whether `name`, or the name behind that alias, means this slot. An ambiguous name does not. */
bool config_names_slot(const char *name, const char *slot);
/* Whether this name or alias means no slot because several readers match it. */
bool config_name_is_ambiguous(const char *name);

/* The word for one right in the file. */
const char *right_name(enum right right);
