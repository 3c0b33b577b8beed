/* Takes lines from the editor or, without one, from the bytes of standard input. */
#include "shell/input.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shell/editor.h"

void input_init(struct input *input, struct cli *cli)
{
	*input = (struct input){ .cli = cli, .line = must(malloc(INPUT_LINE_MAX)) };
	input->interactive = isatty(STDIN_FILENO);
	if (input->interactive && isatty(STDERR_FILENO))
		input->editor = editor_new(cli);
}

void input_done(struct input *input)
{
	editor_free(input->editor);
	explicit_bzero(input->buffer, sizeof(input->buffer));
	free_secret(input->line, INPUT_LINE_MAX);
}

static enum input_result read_edited(struct input *input, const char *prompt)
{
	const char *line = editor_read(input->editor, prompt);

	if (!line)
		return cli_interrupted() ? INPUT_INTERRUPTED : INPUT_END;
	if (strcspn(line, "\r\n") > INPUT_LINE_MAX)
		return INPUT_TOO_LONG;
	input->length = strcspn(line, "\r\n");
	memcpy(input->line, line, input->length);
	return INPUT_LINE;
}

/* Returns INPUT_LINE if there is a byte. */
static enum input_result read_byte(struct input *input, char *ret)
{
	if (input->start == input->end) {
		ssize_t count;

		if (!cli_await_input(input->cli))
			return INPUT_INTERRUPTED;
		count = read(STDIN_FILENO, input->buffer, sizeof(input->buffer));
		if (count <= 0)
			return cli_interrupted() ? INPUT_INTERRUPTED
			       : count           ? INPUT_FAILED
			                         : INPUT_END;
		input->start = 0;
		input->end = count;
	}
	*ret = input->buffer[input->start++];
	return INPUT_LINE;
}

static enum input_result read_plain(struct input *input)
{
	enum input_result result;
	bool too_long = false;
	char byte;

	while ((result = read_byte(input, &byte)) == INPUT_LINE) {
		bool rest_of_line_end = input->after_return && byte == '\n';

		input->after_return = byte == '\r';
		if (rest_of_line_end)
			continue;
		if (byte == '\r' || byte == '\n')
			break;
		if (input->length == INPUT_LINE_MAX) {
			too_long = true;
			input->length = 0;
		}
		input->line[input->length++] = byte;
	}
	if (result == INPUT_LINE || (result == INPUT_END && input->length > 0))
		return too_long ? INPUT_TOO_LONG : INPUT_LINE;
	return result;
}

enum input_result input_read(struct input *input, const char *prompt)
{
	explicit_bzero(input->line, input->length);
	input->length = 0;
	if (cli_interrupted())
		return INPUT_INTERRUPTED;
	if (input->editor)
		return read_edited(input, prompt);
	if (input->interactive)
		fputs(prompt, stderr);
	return read_plain(input);
}

void input_remember(struct input *input, const char *line)
{
	if (input->editor)
		editor_remember(input->editor, line);
}
