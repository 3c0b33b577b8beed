/* Line editing with libedit. It draws on standard error, which keeps results apart. */
#include "shell/editor.h"

#include <histedit.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <wchar.h>

#define HISTORY_LINES_MAX 1000

struct editor {
	struct cli *cli;
	EditLine *lines;
	History *history;
	char *history_path; /* NULL if the user has no home. */
	const char *prompt;
};

static struct editor *editor_of(EditLine *lines)
{
	void *editor = NULL;

	el_get(lines, EL_CLIENTDATA, &editor);
	return editor;
}

static const char *give_prompt(EditLine *lines)
{
	return editor_of(lines)->prompt;
}

/* libedit's own read would miss a signal that comes just before it. */
static int read_character(EditLine *lines, wchar_t *ret)
{
	mbstate_t state = { 0 };
	char byte;

	while (cli_await_input(editor_of(lines)->cli) && read(STDIN_FILENO, &byte, 1) == 1) {
		size_t result = mbrtowc(ret, &byte, 1, &state);

		if (result <= 1)
			return 1;
		if (result == (size_t)-1)
			state = (mbstate_t){ 0 };
	}
	*ret = L'\0';
	return -1;
}

static char *history_path(void)
{
	const char *state = getenv("XDG_STATE_HOME"), *home = getenv("HOME");

	if (state && *state == '/')
		return string_format("%s/slotctl/history", state);
	return home && *home == '/' ? string_format("%s/.local/state/slotctl/history", home) : NULL;
}

/* A failure is not reported, since a terminal's root file system may well be read-only. */
static void history_save(const struct editor *editor)
{
	AUTO_STRING path = string_format("%s", editor->history_path);
	mode_t usual = umask(077);
	HistEvent event;

	for (char *slash = path; (slash = strchr(slash + 1, '/')); *slash = '/') {
		*slash = '\0';
		mkdir(path, 0700);
	}
	history(editor->history, &event, H_SAVE, path);
	umask(usual);
}

struct editor *editor_new(struct cli *cli)
{
	struct editor *editor = must(calloc(1, sizeof(*editor)));
	HistEvent event;

	setlocale(LC_CTYPE, "");
	editor->cli = cli;
	editor->prompt = "";
	editor->history_path = history_path();
	editor->history = must(history_init());
	history(editor->history, &event, H_SETSIZE, HISTORY_LINES_MAX);
	history(editor->history, &event, H_SETUNIQUE, 1);
	if (editor->history_path)
		history(editor->history, &event, H_LOAD, editor->history_path);
	editor->lines = must(el_init("slotctl", stdin, stderr, stderr));
	el_set(editor->lines, EL_CLIENTDATA, editor);
	el_set(editor->lines, EL_EDITOR, "emacs");
	el_set(editor->lines, EL_PROMPT, give_prompt);
	el_set(editor->lines, EL_GETCFN, read_character);
	el_set(editor->lines, EL_HIST, history, editor->history);
	el_set(editor->lines, EL_BIND, "^R", "em-inc-search-prev", NULL);
	el_source(editor->lines, NULL);
	return editor;
}

void editor_free(struct editor *editor)
{
	if (!editor)
		return;
	el_end(editor->lines);
	history_end(editor->history);
	free(editor->history_path);
	free(editor);
}

const char *editor_read(struct editor *editor, const char *prompt)
{
	int count;

	editor->prompt = prompt;
	el_resize(editor->lines);
	/*
	 * Set the terminal up before the prompt shows. Otherwise the terminal's driver would act on
	 * keys that are typed right after the prompt.
	 */
	el_set(editor->lines, EL_PREP_TERM, 1);
	return el_gets(editor->lines, &count);
}

void editor_remember(struct editor *editor, const char *line)
{
	HistEvent event;

	history(editor->history, &event, H_ENTER, line);
	if (editor->history_path)
		history_save(editor);
}
