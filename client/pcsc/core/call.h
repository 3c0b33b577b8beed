/*
 * One PC/SC call on a card, as a chain of steps that never block. The drop-in library waits for
 * each request in the caller's thread, and slotd-pcscd waits for many in one event loop.
 *
 * A function that takes a call returns its result, or CALL_PENDING if it has started a request.
 * call_then() and call_finally() append a step to such a function in either case.
 */
#pragma once

#include "output.h"
#include "slotd.h"

/* No PC/SC result has this value. */
#define CALL_PENDING 1
#define CALL_STEPS_MAX 12

struct call;
typedef LONG step_fn(struct call *call);

struct step {
	step_fn *run;
	bool after_failure;
};

struct call {
	/* The arguments, which are all borrowed. card.h lists those that each call takes. */
	struct card *card;
	const char *name;
	const struct reader *guess;
	DWORD share_mode;
	DWORD protocols;
	DWORD disposition;
	DWORD code;
	const uint8_t *input;
	size_t input_size;
	struct output output;

	/* The request that is awaited, or else the one that ended last. */
	struct slotd_request *request;
	/* The slot as that request describes it, after card_look() or card_peek(). */
	const struct slotd_slot_info *info;
	LONG result;      /* The result of the previous step. */
	LONG kept_result; /* A result that is put aside while the call tidies up. */
	bool blocked;     /* Another client's transaction kept out a call that may not wait. */
	bool cancelled;   /* The caller has gone, so the call starts no new work. */

	/* For a memory card's command: the kind of card, and how many bytes have been written. */
	const struct card_type *type;
	uint32_t written;

	struct step steps[CALL_STEPS_MAX];
	size_t step_count;
};

/* Takes the request over. NULL means that memory ran out. */
LONG call_await(struct call *call, struct slotd_request *request);

/* Runs the step once `result` is known to be a success. After a failure, the step is skipped. */
LONG call_then(struct call *call, LONG result, step_fn *step);
/* Runs the step whatever `result` turns out to be. The step finds it in call->result. */
LONG call_finally(struct call *call, LONG result, step_fn *step);

/* A step that returns call->kept_result. */
LONG call_kept_result(struct call *call);

/* Runs the next steps until the call ends, or until it must wait for a request. */
LONG call_resume(struct call *call);

/* The error of the request that ended last, and its code. */
const struct slotd_error *call_error(const struct call *call);
enum slotd_code call_code(const struct call *call);

void call_done(struct call *call);
