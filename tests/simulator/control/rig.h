/* The readers on the bus: plugging, unplugging and finding them. */
#pragma once

#include "reader/slot.h"

#define PORT_MAX 127
#define NO_OVERLAP (-1)

/* Port 0 stands for the lowest free one. The cards fill the slots in order; "" skips one. */
struct reader *rig_plug(unsigned port, const char *description, char **cards, char **error);
/* Also removes the older devices that this reader has replaced. */
void rig_unplug(struct reader *reader);
/* Fails the reader's transfers from now on, and unplugs it after `linger_ms`. */
void rig_sever(struct reader *reader, int linger_ms);
/* The reader comes back with its cards at a new address, `overlap_ms` before the old one goes. */
struct reader *rig_replug(struct reader *old, int overlap_ms, char **error);
/* Port 0 stands for the only reader. */
struct reader *rig_find(unsigned port, char **error);
/* Finds a card by its serial number, in a slot or in the wallet. */
struct card *rig_find_card(const char *serial, char **error);
/* Delivers what the readers have to say, and unplugs those that are due. */
void rig_settle(void);
void rig_clear(void);
