/* The table of readers, from which clients work out their listings, states and waits. */
#pragma once

#include "message.h"
#include "readers.h"

#define TABLE_LENGTH 16 /* Before protocol 4.6. */
#define TABLE_LENGTH_MAX 256

/* How many entries to announce in protocol 4.6. */
uint32_t table_long_length(const struct readers *readers);

size_t table_entry_size(const struct dialect *dialect);
void table_encode_entry(const struct dialect *dialect, const struct reader *reader, DWORD protocol,
                        uint8_t *entry);
