/* The table of commands, and the help that is made from it. */
#include "commands.h"

#include <stdio.h>
#include <string.h>

#include "table.h"

/* In the order of the help. */
static const struct command *const commands[] = {
	/* clang-format off */
	&command_list,
	&command_monitor,
	&command_wait,
	&command_atr,
	&command_transmit,
	&command_script,
	&command_shell,
	&command_reset,
	&command_pin,
	&command_record_read,
	&command_record_write,
	&command_memory_chips,
	&command_memory_identify,
	&command_memory_info,
	&command_memory_read,
	&command_memory_write,
	&command_memory_protect,
	&command_memory_erase,
	&command_memory_present_code,
	&command_memory_change_code,
	&command_memory_blow_fuse,
	&command_memory_authenticate,
	&command_counter_value,
	&command_counter_debit,
	&command_reader_info,
	&command_reader_led,
	&command_reader_beep,
	&command_reader_voltage,
	&command_reader_button,
	&command_reader_escape,
	&command_reader_parameters,
	&command_status,
	&command_evict,
	&command_metrics,
	&command_doctor,
	&command_selftest,
	&command_trace,
	&command_exec,
	NULL,
	/* clang-format on */
};

const struct command_option global_options[] = {
	{ "slot", "NAME", "A slot's name or alias; needless if only one fits" },
	{ "timeout", "SECONDS", "The longest wait, and the longest time for a command" },
	{ "json", NULL, "Print results and messages as JSON" },
	{ "help", NULL, "Show the help" },
	{ "version", NULL, "Show the version" },
	{ NULL },
};

const struct command *command_find(const char *name)
{
	for (size_t i = 0; commands[i]; i++)
		if (strcmp(commands[i]->name, name) == 0)
			return commands[i];
	return NULL;
}

static bool command_is_in(const struct command *command, const char *group)
{
	return strncmp(command->name, group, strlen(group)) == 0 &&
	       command->name[strlen(group)] == ' ';
}

char *command_group_members(const char *group)
{
	char *members = NULL;

	for (size_t i = 0; commands[i]; i++)
		if (command_is_in(commands[i], group))
			string_join(&members, ", ", commands[i]->name + strlen(group) + 1);
	return members;
}

char *command_namesakes(const char *word)
{
	char *names = NULL;

	for (size_t i = 0; commands[i]; i++) {
		const char *space = strchr(commands[i]->name, ' ');
		AUTO_STRING quoted = string_format("'%s'", commands[i]->name);

		if (space && strcmp(space + 1, word) == 0)
			string_join(&names, " or ", quoted);
	}
	return names;
}

static void table_add_options(struct table *table, const struct command_option *options)
{
	for (size_t i = 0; i < COMMAND_OPTIONS_MAX && options[i].name; i++) {
		table_cell(table, "  --%s %s", options[i].name,
		           options[i].value ? options[i].value : "");
		table_cell(table, "%s", options[i].help);
	}
}

static void help_print_options(const struct command *command)
{
	struct table table = { .columns = 2 };

	if (command)
		table_add_options(&table, command->options);
	table_add_options(&table, global_options);
	puts("\nOptions:");
	table_print(&table);
}

void help_print_overview(const char *group)
{
	struct table table = { .columns = 2 };

	puts("Usage: slotctl [OPTION...] COMMAND [ARGUMENT...]\n\n"
	     "Uses smart cards and readers through slotd.\n\nCommands:");
	for (size_t i = 0; commands[i]; i++) {
		if (group && !command_is_in(commands[i], group))
			continue;
		table_cell(&table, "  %s", commands[i]->name);
		table_cell(&table, "%s", commands[i]->summary);
	}
	table_print(&table);
	help_print_options(NULL);
	puts("\n'slotctl COMMAND --help' says more. SLOTD_SOCKET names another daemon's socket.\n"
	     "The exit status is 0 on success, 1 on failure and 2 on wrong usage.");
}

void help_print_command(const struct command *command)
{
	printf("Usage: slotctl %s [OPTION...]%s%s\n\n%s.\n", command->name,
	       command->usage ? " " : "", command->usage ? command->usage : "", command->summary);
	if (command->details)
		printf("\n%s", command->details);
	help_print_options(command);
}
