/* Reads secrets without showing them. */
#include "secret.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "parse/hex.h"
#include "text.h"

struct line {
	char text[SECRET_LINE_MAX];
	size_t length; /* Above the buffer's size if the line was too long. */
};

bool secret_is_deferred(const char *text)
{
	const char *equals = strchr(text, '=');

	return strcmp(equals ? equals + 1 : text, "-") == 0;
}

/*
 * Reads byte by byte, so that the next line is left for the next secret and no buffer keeps a copy.
 * Returns the last byte that was read.
 */
static char line_read(struct line *line, char stop)
{
	char byte = 0;

	line->length = 0;
	while (line->length <= sizeof(line->text) && read(STDIN_FILENO, &byte, 1) == 1 &&
	       byte != '\n' && byte != stop) {
		if (line->length < sizeof(line->text))
			line->text[line->length] = byte;
		line->length++;
	}
	return byte;
}

/* Ctrl-C ends the line instead of the program, so that the echo is always restored first. */
static void line_prompt(struct line *line, const struct termios *usual, const char *prompt)
{
	struct termios quiet = *usual;
	char interrupt = (char)usual->c_cc[VINTR];
	char last;

	quiet.c_lflag &= ~(ECHO | ISIG);
	quiet.c_cc[VEOL] = interrupt;
	tcsetattr(STDIN_FILENO, TCSANOW, &quiet);
	fprintf(stderr, "Enter the %s, in hex: ", prompt);
	last = line_read(line, interrupt);
	if (last != '\n')
		tcflush(STDIN_FILENO, TCIFLUSH);
	tcsetattr(STDIN_FILENO, TCSANOW, usual);
	fputc('\n', stderr);
	if (last && last == interrupt) {
		line->length = 0;
		raise(SIGINT);
	}
}

/* Returns false if the two entries differ. */
static bool line_ask(struct line *line, const char *what, const char *name, bool twice)
{
	AUTO_STRING named = string_format("%s%s%s", what, *name ? " " : "", name);
	AUTO_STRING prompt = string_printable(named);
	struct termios usual;
	struct line again = { 0 };
	bool same;

	if (tcgetattr(STDIN_FILENO, &usual) < 0) {
		line_read(line, '\n');
		return true;
	}
	line_prompt(line, &usual, prompt);
	if (!twice)
		return true;
	line_prompt(&again, &usual, "same again");
	same = again.length == line->length &&
	       memcmp(again.text, line->text, sizeof(again.text)) == 0;
	explicit_bzero(&again, sizeof(again));
	return same;
}

static bool value_parse(const char *text, size_t length, struct secret *secret)
{
	char problem[HEX_PROBLEM_SIZE];
	AUTO_STRING decoded = NULL;
	bool good;

	if (length > SECRET_LINE_MAX || text_decode(text, length, &decoded) < 0 ||
	    strlen(decoded) > SECRET_LINE_MAX)
		return false;
	good = hex_parse(decoded, strlen(decoded), secret->value, &secret->size, problem);
	explicit_bzero(problem, sizeof(problem));
	return good && secret->size > 0;
}

bool secret_read(const struct cli *cli, const char *what, const char *text, bool twice,
                 struct secret *secret)
{
	const char *equals = strchr(text, '=');
	const char *value = equals ? equals + 1 : text;
	struct line line = { 0 };
	bool same = true, empty = false, good;

	snprintf(secret->name, sizeof(secret->name), "%.*s", equals ? (int)(equals - text) : 0,
	         text);
	if (secret_is_deferred(text)) {
		same = line_ask(&line, what, secret->name, twice);
		empty = line.length == 0;
		good = value_parse(line.text, line.length, secret);
		explicit_bzero(&line, sizeof(line));
	} else {
		good = value_parse(value, strlen(value), secret);
		memset((char *)value, 'x', strlen(value));
	}
	if (!same)
		cli_usage_error(cli, "the two entries differ; nothing was sent");
	else if (empty)
		cli_usage_error(cli, "no %s came on standard input; nothing was sent", what);
	else if (!good)
		cli_usage_error(cli, "the %s must be hex, two digits a byte, such as FFFFFF", what);
	return same && good;
}
