/* EnterPin. */
#include "card/pin-entry.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "slot/statistics.h"

static void on_entered(struct request *request)
{
	const struct buffer *answer = &((struct pin_entry *)request->state)->response;
	Slotd__Response response = SLOTD__RESPONSE__INIT, *pointer = &response;
	Slotd__Responses responses = SLOTD__RESPONSES__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;

	if (!request->job.failure.code) {
		size_t size = answer->size - 2;

		response.data = (ProtobufCBinaryData){ size, answer->data };
		response.sw = answer->data[size] << 8 | answer->data[size + 1];
		responses.responses = &pointer;
		responses.n_responses = 1;
		reply.result_case = SLOTD__REPLY__RESULT_RESPONSES;
		reply.responses = &responses;
		request->job.statistics->commands++;
	}
	request_reply(request, &reply);
}

static void release_entry(void *state)
{
	pin_entry_done(state);
}

static bool check_pin_pad(struct request *request, const struct slot *slot, bool modify)
{
	const struct pin_pad_traits *pad = &slot->reader->traits.pin_pad;

	if (modify ? pad->modifies : pad->verifies)
		return true;
	request_fail(request, ERROR_NOT_SUPPORTED,
	             "%s a PIN at a keypad is not supported by this reader",
	             modify ? "changing" : "entering");
	return false;
}

void call_enter_pin(struct request *request)
{
	const Slotd__EnterPin *call = request->message->enter_pin;
	struct pin_entry *entry = request_allocate_state(request, sizeof(*entry), release_entry);
	const char *defect;
	struct slot *slot;

	if (!entry)
		return;
	defect = pin_structure_parse(&entry->structure, call->modify, call->structure.data,
	                             call->structure.len);
	if (defect) {
		request_fail(request, ERROR_INVALID, "the PIN pad's structure is malformed: %s",
		             defect);
		return;
	}
	slot = request_find_card_slot(request, access_needed_for_apdu(&entry->structure.apdu));
	if (!slot || !check_pin_pad(request, slot, call->modify))
		return;
	pin_entry_init(entry, &slot->card);
	request->job.needs_card = true;
	request->job.operation = &entry->operation;
	request_submit(request, on_entered);
}
