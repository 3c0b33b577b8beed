/* StartTrace and GetRecording: copies of the readers' traffic, with what may be secret masked. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "reader/readers.h"
#include "reader/recording.h"
#include "server/access.h"
#include "server/calls/calls.h"
#include "server/convert.h"
#include "server/handle.h"

struct tracer {
	struct handle handle;
	struct list link;
	char port[USB_PORT_SIZE]; /* empty for all */
	bool unmasked;
	uint32_t dropped;
};

static struct list tracers = LIST_INITIALIZER(tracers);

static void send_record(struct tracer *tracer, const struct reader *reader,
                        const struct trace_record *record)
{
	Slotd__Message message = SLOTD__MESSAGE__INIT;
	Slotd__Trace trace = SLOTD__TRACE__INIT;
	struct wire_reader wire_reader;
	struct buffer copy = { 0 };

	if (connection_is_congested(tracer->handle.connection) ||
	    buffer_append(&copy, record->message, record->size) < 0) {
		tracer->dropped += tracer->dropped < UINT32_MAX;
		return;
	}
	if (!tracer->unmasked) {
		memset(copy.data + record->secret_offset, 0, record->secret_size);
		memset(copy.data + copy.size - record->secret_tail, 0, record->secret_tail);
		trace.masked_tail = record->secret_tail;
		trace.masked_offset = record->secret_offset;
		trace.masked_size = record->secret_size;
	}
	trace.time_us = wall_clock_us();
	trace.reader = convert_reader(&wire_reader, reader->identity);
	trace.channel = (Slotd__Trace__Channel)record->channel;
	trace.framing = (char *)record->framing;
	trace.data = (ProtobufCBinaryData){ copy.size, copy.data };
	trace.dropped = tracer->dropped;
	tracer->dropped = 0;
	message.kind_case = SLOTD__MESSAGE__KIND_TRACE;
	message.trace = &trace;
	connection_send(tracer->handle.connection, &message);
	buffer_done(&copy);
}

static void on_traffic(const struct reader *reader, const struct trace_record *record)
{
	list_for_each (struct tracer, tracer, &tracers, link)
		if ((!*tracer->port || strcmp(tracer->port, reader->identity->port) == 0) &&
		    access_reader_rights(tracer->handle.connection, reader) & RIGHT_CONTROL)
			send_record(tracer, reader, record);
}

static void end_trace(struct handle *handle)
{
	list_remove(&((struct tracer *)handle)->link);
	if (list_empty(&tracers))
		reader_set_tracer(NULL);
}

static bool check_trace(struct request *request)
{
	const char *name = request->message->slot;
	uid_t uid = request->connection->peer.uid;
	const struct slot *slot;

	/* Root and the daemon's own user could read the daemon's memory anyway. */
	if (request->message->start_trace->unmasked && uid != 0 && uid != geteuid()) {
		request_fail(request, ERROR_DENIED,
		             "an unmasked trace shows other users' PINs; only root may start one");
		return false;
	}
	if (!*name)
		return request_check_rights(request, NULL, RIGHT_CONTROL);
	slot = request_find_named_slot(request, name, RIGHT_CONTROL);
	return slot && request_check_reader_rights(request, slot, RIGHT_CONTROL);
}

void call_start_trace(struct request *request)
{
	struct connection *connection = request->connection;
	struct log_fields fields = connection_log_fields(connection);
	struct tracer *tracer;

	if (!check_trace(request))
		return;
	handle_close(handle_first(connection, HANDLE_TRACE));
	tracer = handle_new(connection, request->message->id, HANDLE_TRACE, sizeof(*tracer),
	                    end_trace);
	if (!tracer) {
		request_fail_memory(request);
		return;
	}
	if (request->slot)
		memcpy(tracer->port, request->slot->view.reader->port, sizeof(tracer->port));
	tracer->unmasked = request->message->start_trace->unmasked;
	if (tracer->unmasked)
		log_with(LOG_WARNING, &fields,
		         "tracing without masks, PINs and card codes included");
	list_append(&tracers, &tracer->link);
	reader_set_tracer(on_traffic);
	request_reply_empty(request);
}

static const struct reader *find_reader(struct request *request, unsigned rights)
{
	const struct slot *slot;

	list_for_each (struct reader, reader, readers_list(), link) {
		char name[SLOT_NAME_SIZE];

		if (strcmp(reader->identity->port, request->message->slot) != 0)
			continue;
		for (unsigned index = 0; index < reader->traits.slot_count; index++) {
			reader_name_slot(reader, index, name);
			if (!request_check_rights(request, name, rights))
				return NULL;
		}
		return request_check_rights(request, NULL, rights) ? reader : NULL;
	}
	slot = request_find_reader_slot(request, rights);
	if (!slot ||
	    (rights == RIGHT_CONTROL && !request_check_reader_rights(request, slot, rights)))
		return NULL;
	return slot->reader;
}

void call_get_recording(struct request *request)
{
	bool header_only = request->message->get_recording->header_only;
	const struct reader *reader =
		find_reader(request, header_only ? RIGHT_WATCH : RIGHT_CONTROL);
	Slotd__Recording recording = SLOTD__RECORDING__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	char *text = NULL;
	FILE *file;
	size_t size;

	if (!reader)
		return;
	file = open_memstream(&text, &size);
	if (file)
		recording_print_header(file, reader,
		                       request->slot ? request->slot->view.name : NULL);
	if (file && !header_only)
		recording_print_messages(file, reader);
	if (file && fclose(file) == 0 && text) {
		recording.text = text;
		reply.result_case = SLOTD__REPLY__RESULT_RECORDING;
		reply.recording = &recording;
		request_reply(request, &reply);
	} else {
		request_fail_memory(request);
	}
	free(text);
}
