/* Reads the command line, and gives commands their options and arguments. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "parse/hex.h"
#include "text.h"

/*
 * Each long option gets its own key, counted from here so that it is no character. getopt reports
 * an ambiguous abbreviation only if the options' keys differ.
 */
#define OPTION_BASE 256
#define OPTIONS_MAX (2 * COMMAND_OPTIONS_MAX)

struct words {
	int count;
	char **list; /* list[0] is the word before those that are still to be read. */
};

static size_t options_append(struct option *table, size_t count,
                             const struct command_option *options)
{
	for (size_t i = 0; i < COMMAND_OPTIONS_MAX && options[i].name; i++, count++)
		table[count] = (struct option){ options[i].name,
			                        options[i].value ? required_argument : no_argument,
			                        NULL, OPTION_BASE + count };
	return count;
}

static bool options_refuse(const struct cli *cli, int key, const char *word)
{
	if (key == ':')
		cli_usage_error(cli, "%s needs a value", word);
	else if (optopt >= OPTION_BASE)
		cli_usage_error(cli, "%.*s takes no value", (int)strcspn(word, "="), word);
	else if (optopt)
		cli_usage_error(cli, "unknown option -%c", optopt);
	else
		cli_usage_error(cli, "unknown option %s%s", word,
		                cli->command ? "" : "; a command's own options go after its name");
	return false;
}

/* Reads options up to the next word or, once the command is known, all of them. */
static bool options_read(struct cli *cli, struct words *words)
{
	bool anywhere = cli->command && !cli->command->options_first;
	struct option table[OPTIONS_MAX] = { { NULL } };
	size_t count = options_append(table, 0, global_options);
	int key;

	if (cli->command)
		options_append(table, count, cli->command->options);
	optind = 0;
	while ((key = getopt_long(words->count, words->list, anywhere ? ":h" : "+:h", table,
	                          NULL)) >= 0) {
		if (key == '?' || key == ':')
			return options_refuse(cli, key, words->list[optind - 1]);
		cli->options = must(
			reallocarray(cli->options, cli->option_count + 1, sizeof(*cli->options)));
		cli->options[cli->option_count++] = (struct given_option){
			.name = key == 'h' ? "help" : table[key - OPTION_BASE].name,
			.value = optarg ? optarg : "",
		};
	}
	words->count -= optind;
	words->list += optind;
	return true;
}

static void command_refuse(const struct cli *cli, const char *name, const char *last_word)
{
	AUTO_STRING group = string_format("%.*s", (int)strcspn(name, " "), name);
	AUTO_STRING members = command_group_members(group);
	AUTO_STRING namesakes = command_namesakes(last_word);

	if (members)
		cli_usage_error(cli, "unknown command '%s'; '%s' needs one of: %s", name, group,
		                members);
	else if (namesakes)
		cli_usage_error(cli, "unknown command '%s'; did you mean %s?", name, namesakes);
	else
		cli_usage_error(cli, "unknown command '%s'", name);
}

/* Reads the options and the one or two words that name the command. */
static bool command_read(struct cli *cli, struct words *words, char **name, bool *help)
{
	while (options_read(cli, words)) {
		AUTO_STRING members = NULL;

		if (cli->command || words->count == 0)
			return true;
		if (!*name && strcmp(words->list[0], "help") == 0) {
			*help = true;
			continue;
		}
		string_join(name, " ", words->list[0]);
		cli->command = command_find(*name);
		members = command_group_members(*name);
		if (!cli->command && !members) {
			command_refuse(cli, *name, words->list[0]);
			break;
		}
	}
	return false;
}

static bool timeout_parse(struct cli *cli)
{
	const char *text = cli_option(cli, "timeout");
	double ms;
	char *end;

	cli->timeout_ms = SLOTD_TIMEOUT_DEFAULT;
	if (!text)
		return true;
	ms = strtod(text, &end) * 1000;
	if (end == text || (*end && strcmp(end, "s") != 0) ||
	    !(ms >= 0 && ms <= SLOTD_TIMEOUT_MAX)) {
		cli_usage_error(cli, "--timeout takes seconds from 0 to %d, such as 2.5, not '%s'",
		                SLOTD_TIMEOUT_MAX / 1000, text);
		return false;
	}
	cli->timeout_ms = ms > 0 && ms < 1 ? 1 : (int)ms;
	return true;
}

static bool looks_like_a_byte(const char *word)
{
	return strlen(word) == 2 && strspn(word, "0123456789ABCDEFabcdef") == 2;
}

static bool arguments_check(const struct cli *cli, const char *name)
{
	const struct command *command = cli->command;
	AUTO_STRING members = name ? command_group_members(name) : NULL;

	if (!command && members)
		cli_usage_error(cli, "'%s' needs one of: %s", name, members);
	else if (!command)
		cli_usage_error(cli, "name a command, such as 'slotctl list'");
	else if (cli->argument_count < command->min_arguments)
		cli_usage_error(cli, "'%s' needs %s", name, command->usage);
	else if (cli->argument_count > command->max_arguments)
		cli_usage_error(cli, "unexpected argument '%s'%s",
		                cli->arguments[command->max_arguments],
		                looks_like_a_byte(cli->arguments[command->max_arguments])
		                        ? "; quote hex that has spaces"
		                        : "");
	else
		return true;
	return false;
}

bool cli_parse(struct cli *cli, int argc, char **argv, int *ret_status)
{
	struct words words = { argc, argv };
	AUTO_STRING name = NULL;
	bool help = false;

	/* A mistake ahead of --json is reported in JSON too. */
	for (int i = 1; i < argc; i++)
		cli->json |= strcmp(argv[i], "--json") == 0;
	*ret_status = EXIT_USAGE;
	if (!command_read(cli, &words, &name, &help))
		return false;
	cli->json = cli_option(cli, "json");
	cli->slot_name = cli_option(cli, "slot");
	if (cli->slot_name && !*cli->slot_name)
		cli->slot_name = NULL;
	cli->arguments = words.list;
	cli->argument_count = words.count;

	help |= cli_option(cli, "help") != NULL;
	if (!help && !cli_option(cli, "version"))
		return arguments_check(cli, name) && timeout_parse(cli);
	if (!help)
		puts("slotctl " SLOTD_VERSION);
	else if (cli->command)
		help_print_command(cli->command);
	else
		help_print_overview(name);
	*ret_status = EXIT_SUCCESS;
	return false;
}

const char *cli_option(const struct cli *cli, const char *name)
{
	for (size_t i = cli->option_count; i-- > 0;)
		if (strcmp(cli->options[i].name, name) == 0)
			return cli->options[i].value;
	return NULL;
}

char *cli_option_list(const struct cli *cli, const char *name)
{
	char *list = NULL;

	for (size_t i = 0; i < cli->option_count; i++)
		if (strcmp(cli->options[i].name, name) == 0)
			string_join(&list, ",", cli->options[i].value);
	return list;
}

bool cli_option_number(const struct cli *cli, const char *name, uint64_t min, uint64_t max,
                       uint64_t *value)
{
	const char *text = cli_option(cli, name);

	if (!text || (number_parse(text, max, value) && *value >= min))
		return true;
	cli_usage_error(cli, "--%s takes a number from %llu to %llu, such as 32 or 0x20, not '%s'",
	                name, (unsigned long long)min, (unsigned long long)max, text);
	return false;
}

bool cli_word(const struct cli *cli, const char *what, const struct word *words, const char *text,
              int *ret)
{
	AUTO_STRING choices = NULL;

	if (word_parse(words, text, ret))
		return true;
	for (const struct word *word = words; word->name; word++)
		if (word_name(words, word->value) == word->name)
			string_join(&choices, ", ", word->name);
	cli_usage_error(cli, "unknown %s '%s'; choose from: %s", what, text, choices);
	return false;
}

bool cli_hex(const struct cli *cli, char *const *texts, size_t count, uint8_t **ret_bytes,
             size_t *ret_size)
{
	AUTO_STRING joined = string_format("%s", "");
	AUTO_STRING text = NULL;
	char problem[HEX_PROBLEM_SIZE] = "no bytes were given";

	for (size_t i = 0; i < count; i++)
		string_join(&joined, " ", texts[i]);
	/* Hex pasted from a manual has no-break spaces in it. */
	text_decode(joined, strlen(joined), &text);
	*ret_bytes = must(malloc(strlen(must(text)) / 2 + 1));
	if (hex_parse(text, strlen(text), *ret_bytes, ret_size, problem) && *ret_size > 0)
		return true;
	free_secret(*ret_bytes, *ret_size);
	*ret_bytes = NULL;
	*ret_size = 0;
	cli_usage_error(cli, "%s", problem);
	return false;
}
