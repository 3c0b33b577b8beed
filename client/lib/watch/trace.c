/* Starts and stops traces, and delivers their messages. */
#include "watch/trace.h"

#include "listing.h"
#include "slot.h"

void slotd_set_trace_callback(struct slotd *slotd, slotd_trace_fn *callback, void *data)
{
	slotd->on_trace = callback;
	slotd->trace_data = data;
}

struct slotd_request *slotd_trace_start_async(struct slotd_slot *slot, unsigned flags)
{
	static const struct call call;
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__StartTrace start = SLOTD__START_TRACE__INIT;
	struct slotd_request *request;

	if (flags & ~SLOTD_TRACE_UNMASKED)
		return request_refuse_flags(slot->slotd);
	slotd_trace_stop(slot);
	start.unmasked = !!(flags & SLOTD_TRACE_UNMASKED);
	wire.call_case = SLOTD__REQUEST__CALL_START_TRACE;
	wire.start_trace = &start;
	request = slot_start(slot, &call, &wire);
	if (request)
		slot->trace = request->id;
	return request;
}

enum slotd_code slotd_trace_start(struct slotd_slot *slot, unsigned flags)
{
	return request_run(slot->slotd, slotd_trace_start_async(slot, flags), NULL);
}

void slotd_trace_stop(struct slotd_slot *slot)
{
	request_cancel_id(slot->slotd, slot->trace);
	slot->trace = 0;
}

static size_t at_most(size_t value, size_t limit)
{
	return value < limit ? value : limit;
}

bool trace_deliver(struct slotd *slotd, struct result *result)
{
	const Slotd__Trace *from = result->message->trace;
	struct slotd_trace trace = {
		.time_us = from->time_us,
		.reader = convert_reader(result, from->reader),
		.channel = (enum slotd_channel)from->channel,
		.framing = from->framing,
		.data = bytes_from_wire(from->data),
		.size = from->data.len,
		.masked_offset = at_most(from->masked_offset, from->data.len),
		.dropped = from->dropped,
		.masked_tail = at_most(from->masked_tail, from->data.len),
	};

	if (result->incomplete)
		return false;
	trace.masked_size = at_most(from->masked_size, trace.size - trace.masked_offset);
	if (slotd->on_trace)
		slotd->on_trace(&trace, slotd->trace_data);
	return true;
}
