/* Frees a slot of an abandoned command, step by step. Only lifecycle.c uses this header. */
#pragma once

#include "reader/reader.h"

void rungs_init(struct reader *reader);

/* Aborts the slot's command. Each rung ends in COMMAND_SETTLED or COMMAND_RUNG_OVER. */
void rungs_start(struct reader_slot *slot);
/* Takes the next rung, or reports READER_STUCK if the reader has had its time. */
void rungs_climb(struct reader_slot *slot);
void rungs_leave(struct reader_slot *slot);

/* Gives more time to each slot that is on a rung, because the reader has been seen to work. */
void rungs_note_sign_of_life(struct reader *reader);
