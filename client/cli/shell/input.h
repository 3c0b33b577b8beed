/* Standard input, line by line. */
#pragma once

#include "cli.h"

/* Room for the longest APDU, written with 0x and commas. */
#define INPUT_LINE_MAX (512 * 1024)

enum input_result {
	INPUT_LINE,
	INPUT_TOO_LONG, /* Only the end of the line is there. */
	INPUT_INTERRUPTED,
	INPUT_END,
	INPUT_FAILED, /* errno says why. */
};

struct input {
	struct cli *cli;
	bool interactive;
	struct editor *editor; /* NULL unless there is line editing. */
	bool after_return;     /* A line feed that follows belongs to the line before. */
	char buffer[4096];
	size_t start;
	size_t end;
	char *line;
	size_t length;
};

void input_init(struct input *input, struct cli *cli);
void input_done(struct input *input);

/* Prompts if the input is interactive. The line is in `line` and `length` until the next call. */
enum input_result input_read(struct input *input, const char *prompt);

/* Adds to the history, if there is one. */
void input_remember(struct input *input, const char *line);
