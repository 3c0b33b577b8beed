/* Takes the place of editor.c where libedit is missing. */
#include "shell/editor.h"

struct editor *editor_new(struct cli *cli)
{
	return NULL;
}

void editor_free(struct editor *editor)
{
}

const char *editor_read(struct editor *editor, const char *prompt)
{
	return NULL;
}

void editor_remember(struct editor *editor, const char *line)
{
}
