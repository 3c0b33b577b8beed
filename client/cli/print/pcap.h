/* Writes reader traffic as a capture of Linux USB, which Wireshark dissects. */
#pragma once

#include <stdio.h>

#include "slotd.h"

#define PCAP_READERS_MAX 64

struct pcap {
	FILE *file;
	uint64_t transfers;
	uint64_t readers[PCAP_READERS_MAX]; /* The ids of the readers introduced last. */
	size_t reader_count;
};

/* Both flush, and return false with errno set if the file failed. */
bool pcap_start(struct pcap *pcap, FILE *file);
bool pcap_write(struct pcap *pcap, const struct slotd_trace *trace);
