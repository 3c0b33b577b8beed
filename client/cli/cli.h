/*
 * What every command builds on. To add a command, define a struct command under commands/, and
 * list it in commands.h and commands.c.
 */
#pragma once

#include "slotd.h"
#include "util.h"

#define EXIT_USAGE 2
#define ANY_NUMBER SIZE_MAX
#define COMMAND_OPTIONS_MAX 16

struct cli;

struct command_option {
	const char *name;
	const char *value; /* The value's name in the help, or NULL if there is no value. */
	const char *help;
};

struct command {
	const char *name;  /* One word, or a group and a word: "reader led". */
	const char *usage; /* The arguments as the help shows them; may be NULL. */
	const char *summary;
	const char *details; /* Lines that end in \n; may be NULL. */
	struct command_option options[COMMAND_OPTIONS_MAX];
	size_t min_arguments;
	size_t max_arguments;
	bool options_first;          /* No option is read after the first argument. */
	int (*run)(struct cli *cli); /* Returns the exit status. */
};

struct given_option {
	const char *name;
	const char *value;
};

struct cli {
	const struct command *command;
	char **arguments; /* NULL-terminated. */
	size_t argument_count;
	struct given_option *options;
	size_t option_count;

	bool json;
	const char *slot_name; /* NULL if none was given. */
	int timeout_ms;        /* SLOTD_TIMEOUT_DEFAULT if none was given. */

	struct slotd *slotd;           /* It connects at the first request. */
	struct slotd_slot *slot;       /* With the name and timeout that were given. */
	struct slotd_request *request; /* The request that was awaited last. */
	bool reached_card;             /* An earlier request has reached the card. */
};

/* ---- Options and arguments (options.c). A function that fails has told the user why. ---- */

/* Returns true if there is a command to run, and otherwise the exit status in *ret_status. */
bool cli_parse(struct cli *cli, int argc, char **argv, int *ret_status);

/* The option's last value, "" if it takes none, or NULL if it was not given. */
const char *cli_option(const struct cli *cli, const char *name);

/* All of the option's values, joined by commas in a malloc'd string, or NULL. */
char *cli_option_list(const struct cli *cli, const char *name);

/* Leaves *value alone if the option was not given. */
bool cli_option_number(const struct cli *cli, const char *name, uint64_t min, uint64_t max,
                       uint64_t *value);

/* Looks `text` up in `words`. `what` says in the usage error what kind of word was expected. */
bool cli_word(const struct cli *cli, const char *what, const struct word *words, const char *text,
              int *ret);

/* Reads `count` strings as one run of hex. Release the bytes with free_secret(). */
bool cli_hex(const struct cli *cli, char *const *texts, size_t count, uint8_t **ret_bytes,
             size_t *ret_size);

/* ---- Messages on standard error, as text or JSON (report.c). They return the exit status. ---- */

/* Whether nothing of the whole command has reached the card so far. */
bool cli_is_repeatable(const struct cli *cli);

__attribute__((format(printf, 2, 3))) int cli_usage_error(const struct cli *cli, const char *format,
                                                          ...);
/* Reports a failure that slotctl has found by itself, with the outcome "not sent". */
__attribute__((format(printf, 3, 4))) int cli_fail(const struct cli *cli, enum slotd_code code,
                                                   const char *format, ...);
/*
 * Reports an error behind `place`, such as "line 3", which may be NULL. The error counts as
 * repeatable only if the whole command still is.
 */
int cli_report(const struct cli *cli, const char *place, const struct slotd_error *error);
__attribute__((format(printf, 2, 3))) void cli_note(const struct cli *cli, const char *format, ...);

/* ---- Talking to the daemon (session.c) ---- */

void cli_open(struct cli *cli);
void cli_close(struct cli *cli);

/*
 * Waits for a request, which Ctrl-C cancels, and shows its progress on a terminal. The request
 * stays in cli->request until the next one. Returns its error, or NULL.
 */
const struct slotd_error *cli_await(struct cli *cli, struct slotd_request *request);

/* Like cli_await(), but reports any error. Returns whether the request succeeded. */
bool cli_call(struct cli *cli, struct slotd_request *request);

/*
 * Runs callbacks until *stop is set, Ctrl-C comes or --timeout passes. With `prints`, it also ends
 * when the reader of standard output goes away. Returns false if the time ran out.
 */
bool cli_listen(struct cli *cli, const bool *stop, bool prints);

/* Waits until standard input can be read. Returns false if it was interrupted. */
bool cli_await_input(struct cli *cli);

/* Whether Ctrl-C or SIGTERM has come. */
bool cli_interrupted(void);
/* Lets an interactive command go on after Ctrl-C. Returns whether there was one. */
bool cli_forget_ctrl_c(void);
/* If a signal has interrupted slotctl, dies of that signal, so that a shell's loop ends too. */
void cli_end_by_interrupt(void);

/* Whether standard output's reader has gone, as `head` does. That is no failure. */
bool cli_output_is_abandoned(void);
