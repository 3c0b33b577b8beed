/* Explains an answer to reset, field by field. It takes any bytes, and does no I/O. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define ATR_SIZE_MAX 33

struct atr_field {
	char name[16];
	size_t offset;
	size_t size; /* At least 1. */
	char meaning[128];
};

struct atr_report {
	struct atr_field fields[ATR_SIZE_MAX]; /* In order, without gaps. */
	size_t count;
	unsigned protocols;  /* Bit N for T=N. */
	const char *problem; /* NULL if the ATR is well formed. */
};

void atr_explain(struct atr_report *report, const uint8_t *atr, size_t size);
