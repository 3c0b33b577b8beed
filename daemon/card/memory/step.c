/* The stack of steps, and small helpers for all steps. */
#include "card/memory/family.h"

#include <assert.h>
#include <stdio.h>

void memory_push(struct memory_operation *op, memory_step *then)
{
	assert(op->depth < MEMORY_DEPTH_MAX);
	op->stack[op->depth++] = then;
}

enum step memory_return(struct memory_operation *op)
{
	assert(op->depth > 0);
	return op->stack[--op->depth](op);
}

enum step memory_call(struct memory_operation *op, memory_step *routine, memory_step *then)
{
	if (!routine)
		return then(op);
	memory_push(op, then);
	return routine(op);
}

void memory_settle(struct memory_operation *op)
{
	op->operation.failure.outcome = OUTCOME_KNOWN;
}

void memory_add_rule(struct memory_operation *op, const char *format, ...)
{
	va_list list;

	assert(op->result.rule_count < MEMORY_RULES_MAX);
	va_start(list, format);
	vsnprintf(op->result.rules[op->result.rule_count++], MEMORY_RULE_SIZE, format, list);
	va_end(list);
}

bool memory_lacks_code(const struct memory_operation *op)
{
	return op->chip->codes->name && !op->card->power.memory.open_codes;
}
