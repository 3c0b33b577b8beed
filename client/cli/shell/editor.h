/* Line editing and history on a terminal. */
#pragma once

#include "cli.h"

struct editor;

/* NULL if slotctl was built without libedit; then only editor_free() is called. */
struct editor *editor_new(struct cli *cli);
void editor_free(struct editor *editor);

/* Returns NULL at the end of the input, or if it was interrupted. */
const char *editor_read(struct editor *editor, const char *prompt);
void editor_remember(struct editor *editor, const char *line);
