/* A reader that answers from a recording, and tells where the host first departs from it. */
#pragma once

#include "reader/reader.h"

/* Gives the reader its recording, and returns the description of the plain reader beneath. */
struct spec *replay_init(struct reader *reader, struct spec *spec);
/* Whether the reader has the slot that the recording is about. */
bool replay_fits(const struct replay *replay);
void replay_free(struct replay *replay);

/* Puts in the recording's card, unless the slot has had one. */
void replay_insert_card(struct replay *replay);

/*
 * Returns false if the plain reader is to answer the message. Otherwise *ret_status is the result
 * of the transfer that brought it.
 */
bool replay_take(struct channel *channel, const GByteArray *message, int *ret_status);

/* Lets a replay with the option `paused` start. */
void replay_resume(struct replay *replay);
/* While this holds, all notices come from the recording. */
bool replay_is_playing(const struct replay *replay);
json_t *replay_describe(const struct replay *replay);
