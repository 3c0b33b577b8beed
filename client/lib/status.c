/* Calls for operators: the daemon's status and metrics, eviction, and a reader's recording. */
#include "listing.h"
#include "slot.h"

static const void *convert_holder(struct result *result, const void *wire)
{
	const Slotd__Holder *from = wire;
	struct slotd_holder holder = { from->program, from->pid, from->uid, from->elapsed_ms };

	return RESULT_ADD(result, holder);
}

static const void *convert_slot_status(struct result *result, const void *wire)
{
	const Slotd__SlotStatus *from = wire;
	struct slotd_slot_status status = {
		.slot = convert_slot_info(result, from->slot),
		.holder = from->holder ? convert_holder(result, from->holder) : NULL,
		.exclusive = from->exclusive ? convert_holder(result, from->exclusive) : NULL,
		.waiters = result_add_array(result, from->waiters, from->n_waiters, convert_holder),
		.waiter_count = from->n_waiters,
		.queue_length = from->queue_length,
	};

	return RESULT_ADD(result, status);
}

static const void *convert_recent_error(struct result *result, const void *wire)
{
	const Slotd__RecentError *from = wire;
	struct slotd_recent_error error = {
		.time_us = from->time_us,
		.slot = from->slot,
		.code = code_from_wire(from->code),
		.message = from->message,
		.program = from->program,
	};

	return RESULT_ADD(result, error);
}

static const void *convert_status(struct result *result, const void *wire)
{
	const Slotd__Status *from = wire;
	struct slotd_status status = {
		.daemon_version = from->daemon_version,
		.uptime_ms = from->uptime_ms,
		.connections = from->connections,
		.slots = result_add_array(result, from->slots, from->n_slots, convert_slot_status),
		.slot_count = from->n_slots,
		.unusable = result_add_array(result, from->unusable, from->n_unusable,
		                             convert_unusable_reader),
		.unusable_count = from->n_unusable,
		.errors = result_add_array(result, from->errors, from->n_errors,
		                           convert_recent_error),
		.error_count = from->n_errors,
	};

	return RESULT_ADD(result, status);
}

struct slotd_request *slotd_read_status_async(struct slotd *slotd)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_STATUS,
		.convert = convert_status,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__GetStatus get = SLOTD__GET_STATUS__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_GET_STATUS;
	wire.get_status = &get;
	return request_start(slotd, &call, &wire);
}

enum slotd_code slotd_read_status(struct slotd *slotd, const struct slotd_status **ret)
{
	return request_run(slotd, slotd_read_status_async(slotd), ret);
}

const struct slotd_status *slotd_request_get_status(const struct slotd_request *request)
{
	return request_value(request, convert_status);
}

static const void *convert_metrics(struct result *result, const void *wire)
{
	struct slotd_metrics metrics = { ((const Slotd__Metrics *)wire)->text };

	return RESULT_ADD(result, metrics);
}

struct slotd_request *slotd_read_metrics_async(struct slotd *slotd)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_METRICS,
		.convert = convert_metrics,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__GetMetrics get = SLOTD__GET_METRICS__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_GET_METRICS;
	wire.get_metrics = &get;
	return request_start(slotd, &call, &wire);
}

enum slotd_code slotd_read_metrics(struct slotd *slotd, const struct slotd_metrics **ret)
{
	return request_run(slotd, slotd_read_metrics_async(slotd), ret);
}

const struct slotd_metrics *slotd_request_get_metrics(const struct slotd_request *request)
{
	return request_value(request, convert_metrics);
}

static const void *convert_eviction(struct result *result, const void *wire)
{
	const Slotd__Eviction *from = wire;
	struct slotd_eviction eviction = {
		.slot = from->slot,
		.holder = from->holder ? convert_holder(result, from->holder) : NULL,
		.exclusive = from->exclusive ? convert_holder(result, from->exclusive) : NULL,
	};

	return RESULT_ADD(result, eviction);
}

struct slotd_request *slotd_evict_async(struct slotd_slot *slot)
{
	static const struct call call = {
		.traits = CALL_HAS_EFFECT,
		.result = SLOTD__REPLY__RESULT_EVICTION,
		.convert = convert_eviction,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Evict evict = SLOTD__EVICT__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_EVICT;
	wire.evict = &evict;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_evict(struct slotd_slot *slot, const struct slotd_eviction **ret)
{
	return request_run(slot->slotd, slotd_evict_async(slot), ret);
}

const struct slotd_eviction *slotd_request_get_eviction(const struct slotd_request *request)
{
	return request_value(request, convert_eviction);
}

static const void *convert_recording(struct result *result, const void *wire)
{
	struct slotd_recording recording = { ((const Slotd__Recording *)wire)->text };

	return RESULT_ADD(result, recording);
}

struct slotd_request *slotd_read_recording_async(struct slotd_slot *slot, unsigned flags)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_RECORDING,
		.convert = convert_recording,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__GetRecording get = SLOTD__GET_RECORDING__INIT;

	if (flags & ~SLOTD_RECORDING_HEADER_ONLY)
		return request_refuse_flags(slot->slotd);
	get.header_only = !!(flags & SLOTD_RECORDING_HEADER_ONLY);
	wire.call_case = SLOTD__REQUEST__CALL_GET_RECORDING;
	wire.get_recording = &get;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_read_recording(struct slotd_slot *slot, unsigned flags,
                                     const struct slotd_recording **ret)
{
	return request_run(slot->slotd, slotd_read_recording_async(slot, flags), ret);
}

const struct slotd_recording *slotd_request_get_recording(const struct slotd_request *request)
{
	return request_value(request, convert_recording);
}
