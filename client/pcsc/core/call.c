/* Chains the steps of a call. */
#include "call.h"

#include <assert.h>
#include <string.h>

#include "result.h"

void call_done(struct call *call)
{
	slotd_request_free(call->request);
	call->request = NULL;
	call->info = NULL;
}

LONG call_await(struct call *call, struct slotd_request *request)
{
	call_done(call);
	call->request = request;
	return request ? CALL_PENDING : SCARD_E_NO_MEMORY;
}

static LONG call_append(struct call *call, LONG result, struct step step)
{
	if (result == CALL_PENDING) {
		assert(call->step_count < CALL_STEPS_MAX);
		call->steps[call->step_count++] = step;
		return CALL_PENDING;
	}
	if (!step.after_failure && result != SCARD_S_SUCCESS)
		return result;
	if (!step.after_failure && call->cancelled)
		return SCARD_E_CANCELLED;
	call->result = result;
	return step.run(call);
}

LONG call_then(struct call *call, LONG result, step_fn *step)
{
	return call_append(call, result, (struct step){ step, false });
}

LONG call_finally(struct call *call, LONG result, step_fn *step)
{
	return call_append(call, result, (struct step){ step, true });
}

LONG call_kept_result(struct call *call)
{
	return call->kept_result;
}

LONG call_resume(struct call *call)
{
	LONG result = CALL_PENDING;

	while (result == CALL_PENDING && slotd_request_is_done(call->request)) {
		struct step steps[CALL_STEPS_MAX];
		size_t count = call->step_count;

		/* A step that has to wait appends its own steps ahead of those that remain. */
		memcpy(steps, call->steps, sizeof(steps));
		call->step_count = 0;
		call->blocked |= call_code(call) == SLOTD_ERROR_BUSY;
		result = result_from_error(call_error(call));
		for (size_t i = 0; i < count; i++)
			result = call_append(call, result, steps[i]);
	}
	return result;
}

const struct slotd_error *call_error(const struct call *call)
{
	return call->request ? slotd_request_get_error(call->request) : NULL;
}

enum slotd_code call_code(const struct call *call)
{
	const struct slotd_error *error = call_error(call);

	return error ? error->code : SLOTD_OK;
}
