/* The configuration: see docs/configuration.md. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define PCSC_MODEL_SIZE 96
#define MODEL_NAME_SIZE 32
#define SLOT_NAME_SIZE 40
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

/* One more than the ACR40T's codes. */
enum button_mode {
	BUTTON_UNSET,
	BUTTON_EVENTS,
	BUTTON_REMOVAL,
	BUTTON_OFF,
	BUTTON_KEEP, /* only as a setting: leave the reader's mode alone */
};

/* Likewise. */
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
	const char *alias; /* never NULL */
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
	char slots[ACCESS_SLOTS_MAX][SLOT_NAME_SIZE];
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
	unsigned keys_seen;           /* by their place in the table of keys */
	char subject[SLOT_NAME_SIZE]; /* "*", "072f:b501", a port, or a slot's name */
	char alias[SLOT_NAME_SIZE];   /* what slot.alias points to */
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

/* The one in force. Pointers into it last only until the loop runs again. */
const struct config *config_current(void);
/* Takes the configuration over; NULL goes back to the defaults. */
void config_install(struct config *config);

const struct config_section *config_find_section(const struct config *config,
                                                 enum section_kind kind, const char *subject);

/* A port's section overrides an ID's, and an ID's overrides "*". */
struct reader_settings config_reader(const char *port, uint16_t vendor_id, uint16_t product_id);
/* Likewise, a slot's own section overrides its reader's ID's. Valid until the next call. */
const struct slot_settings *config_slot(const char *slot);
/* The name of the slot with this alias, or else `name` itself. */
const char *config_resolve_alias(const struct config *config, const char *name);
/* Whether `name` is the slot's name, its name by USB ID, or an alias of either. */
bool config_names_slot(const char *name, const char *slot);

/* Whether the text has the form of "1-1.4", or of "072f:90cc", and fits SLOT_NAME_SIZE. */
bool config_is_port(const char *text);
bool config_is_usb_id(const char *text);
/* Likewise, for either of them followed by a slot's index: "1-1.4/0". */
bool config_is_slot_name(const char *text);

/* The word for one right in the file. */
const char *right_name(enum right right);
