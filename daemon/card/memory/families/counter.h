/* What counter.c and counter-debit.c share. */
#pragma once

#include "card/memory/families/abacus.h"
#include "card/memory/family.h"

#define MODE_CARRY 0x01
#define MODE_BACKUP 0x02

static inline enum step counter_send_byte(struct memory_operation *op, uint32_t address,
                                          uint8_t mode, uint8_t value, memory_step *then)
{
	return memory_send_write(op, address, (const uint8_t[]){ mode, value }, 2, then);
}

static inline enum step counter_fetch_stages(struct memory_operation *op, memory_step *then)
{
	return memory_fetch(op, COUNTER_OFFSET, COUNTER_STAGES, op->scratch, then);
}

/* These two read the stages that counter_fetch_stages() has just put into op->scratch. */
static inline bool counter_is_issued(const struct memory_operation *op)
{
	return !(op->scratch[0] & TRANSPORT_BIT);
}

static inline void counter_note_tries(struct memory_operation *op)
{
	memory_note_tries(op, op->scratch[op->code->counter - COUNTER_OFFSET]);
}

/* counter-debit.c */

memory_step counter_inspect;
/* A debit of 0 only reads the value. */
memory_step counter_debit;
bool counter_check_debit(const struct memory_request *request, struct failure *failure);
