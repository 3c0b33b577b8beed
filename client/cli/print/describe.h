/* Slots, readers and cards in words and in JSON, the same in every command. */
#pragma once

#include "cli.h"
#include "output.h"

extern const struct word protocol_words[];

/* Whether the slot is the one of --slot, or none was named. */
bool slot_is_chosen(const struct cli *cli, const struct slotd_slot_info *slot);

/* Says that no slot fits --slot, and returns the exit status. */
int slot_report_unknown(const struct cli *cli);

/* These return malloc'd strings. */
char *slot_label(const struct slotd_slot_info *slot);   /* "1-1/2 (psam, SAM)" */
char *card_summary(const struct slotd_slot_info *slot); /* "ready, T=1" */
char *usb_id_format(const struct slotd_reader *reader);

json_t *json_slot(const struct slotd_slot_info *slot);
json_t *json_unusable_reader(const struct slotd_unusable_reader *unusable);

/* Prints one slot as a command's result. */
void slot_print(const struct cli *cli, const struct slotd_slot_info *slot);
void unusable_readers_print(const struct slotd_unusable_reader *const *unusable, size_t count);
