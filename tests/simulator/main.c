/* slotsim: simulated smart-card readers and cards. This file reads the command line. */
#include <getopt.h>
#include <stdio.h>
#include <string.h>

#include "control/client.h"
#include "control/request.h"
#include "help.h"
#include "launch.h"
#include "simulation.h"

#define EXIT_USAGE 2
#define PATH_OPTION ",path="
#define KEEP_GOING (-1)
#define DEFAULT_READER "acr40t"

static int usage_error(const char *message, const char *word)
{
	g_printerr("slotsim: %s%s; see slotsim --help\n", message, word);
	return EXIT_USAGE;
}

static void add_reader(GPtrArray *readers, const char *description)
{
	GPtrArray *words = g_ptr_array_new();

	g_ptr_array_add(words, (char *)description);
	g_ptr_array_add(words, NULL);
	g_ptr_array_add(readers, words);
}

static void add_card(GPtrArray *readers, char *description)
{
	GPtrArray *words;

	if (readers->len == 0)
		add_reader(readers, DEFAULT_READER);
	words = readers->pdata[readers->len - 1];
	g_ptr_array_insert(words, (int)words->len - 1, description);
}

static int take_option(struct simulation_options *options, int option)
{
	guint64 port;

	switch (option) {
	case 'r':
		add_reader(options->readers, optarg);
		return KEEP_GOING;
	case 'c':
		add_card(options->readers, optarg);
		return KEEP_GOING;
	case 's':
		options->control = optarg;
		return KEEP_GOING;
	case 'o':
		options->record = optarg;
		return KEEP_GOING;
	case 't':
		options->real_time = true;
		return KEEP_GOING;
	case 'u':
		if (!g_ascii_string_to_unsigned(optarg, 10, 0, UINT16_MAX, &port, NULL))
			return usage_error("--usbip needs a TCP port, not ", optarg);
		options->usbip_port = (int)port;
		return KEEP_GOING;
	case 'h':
		help_print();
		return EXIT_SUCCESS;
	case 'v':
		printf("slotsim " SLOTD_VERSION "\n");
		return EXIT_SUCCESS;
	default:
		return usage_error("wrong usage", "");
	}
}

static json_t *call(const char *control, char **words)
{
	g_autofree char *error = NULL;
	json_t *reply =
		control_call(control ? control : g_getenv("SLOTSIM_CONTROL"), words, &error);

	if (!reply)
		g_printerr("slotsim: %s\n", error);
	return reply;
}

static int run_exec(const char *control, char **command)
{
	json_t *reply;

	if (command[0] && g_str_equal(command[0], "--"))
		command++;
	if (!command[0])
		return usage_error("exec needs a program", "");
	reply = call(control, (char *[]){ (char *)"environment", NULL });
	if (!reply)
		return EXIT_FAILURE;
	launch_exec(json_object_get(reply, "environment"), command);
}

/* The simulator has a working directory of its own, so a card's path=FILE is made absolute. */
static char *anchor_path(const char *word)
{
	const char *option = strstr(word, PATH_OPTION);
	const char *path = option ? option + strlen(PATH_OPTION) : "";
	g_autofree char *folder = NULL;

	if (strchr("/,", *path))
		return g_strdup(word);
	folder = g_get_current_dir();
	return g_strdup_printf("%.*s%s/%s", (int)(path - word), word, folder, path);
}

static int run_command(const char *control, char **words)
{
	g_auto(GStrv) anchored = g_strdupv(words);
	json_t *reply;

	if (g_str_equal(words[0], "exec"))
		return run_exec(control, words + 1);
	if (!verb_find(words[0]))
		return usage_error("put -- before a program; no command is called ", words[0]);
	if (words[1] && g_str_equal(words[1], "--help")) {
		help_print();
		return EXIT_SUCCESS;
	}
	for (size_t i = 0; words[i]; i++) {
		g_free(anchored[i]);
		anchored[i] = anchor_path(words[i]);
	}
	reply = call(control, anchored);
	if (!reply)
		return EXIT_FAILURE;
	if (json_object_size(reply) > 0) {
		json_dumpf(reply, stdout, JSON_INDENT(2));
		printf("\n");
	}
	json_decref(reply);
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	static const struct option known[] = {
		{ "reader", required_argument, NULL, 'r' },
		{ "card", required_argument, NULL, 'c' },
		{ "control", required_argument, NULL, 's' },
		{ "record", required_argument, NULL, 'o' },
		{ "real-time", no_argument, NULL, 't' },
		{ "usbip", required_argument, NULL, 'u' },
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'v' },
		{ 0 },
	};
	g_autoptr(GPtrArray) readers =
		g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
	struct simulation_options options = { .readers = readers, .usbip_port = NO_USBIP };
	int option;

	while ((option = getopt_long(argc, argv, "+h", known, NULL)) != -1) {
		int status = take_option(&options, option);

		if (status != KEEP_GOING)
			return status;
	}
	options.command = argv + optind;
	if (!options.command[0] || g_str_equal(argv[optind - 1], "--"))
		return simulation_run(&options);
	if (readers->len || options.record || options.real_time || options.usbip_port != NO_USBIP)
		return usage_error("put -- before the program ", options.command[0]);
	return run_command(options.control, options.command);
}
