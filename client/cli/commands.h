/* Every command of slotctl, and their help. */
#pragma once

#include "cli.h"

extern const struct command command_list;
extern const struct command command_monitor;
extern const struct command command_wait;
extern const struct command command_atr;
extern const struct command command_transmit;
extern const struct command command_script;
extern const struct command command_shell;
extern const struct command command_reset;
extern const struct command command_pin;
extern const struct command command_record_read;
extern const struct command command_record_write;
extern const struct command command_memory_chips;
extern const struct command command_memory_identify;
extern const struct command command_memory_info;
extern const struct command command_memory_read;
extern const struct command command_memory_write;
extern const struct command command_memory_protect;
extern const struct command command_memory_erase;
extern const struct command command_memory_present_code;
extern const struct command command_memory_change_code;
extern const struct command command_memory_blow_fuse;
extern const struct command command_memory_authenticate;
extern const struct command command_counter_value;
extern const struct command command_counter_debit;
extern const struct command command_reader_info;
extern const struct command command_reader_led;
extern const struct command command_reader_beep;
extern const struct command command_reader_voltage;
extern const struct command command_reader_button;
extern const struct command command_reader_escape;
extern const struct command command_reader_parameters;
extern const struct command command_status;
extern const struct command command_evict;
extern const struct command command_metrics;
extern const struct command command_doctor;
extern const struct command command_selftest;
extern const struct command command_trace;
extern const struct command command_exec;

/* The list ends with a NULL name. */
extern const struct command_option global_options[];

const struct command *command_find(const char *name);

/* The last words of the group's commands, in a malloc'd string; NULL if there is no such group. */
char *command_group_members(const char *group);

/* The commands of any group that end in this word, in a malloc'd string, or NULL. */
char *command_namesakes(const char *word);

/* Lists the commands of a group, or with NULL all of them. */
void help_print_overview(const char *group);
void help_print_command(const struct command *command);
