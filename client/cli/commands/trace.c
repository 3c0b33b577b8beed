/* slotctl trace */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "output.h"
#include "parse/decode.h"
#include "parse/hex.h"
#include "print/pcap.h"
#include "print/tally.h"
#include "table.h"

struct tracer {
	struct cli *cli;
	const char *path; /* NULL without --pcap. */
	struct pcap pcap;
	struct tally tally;
	int status;
};

static const struct word channel_words[] = {
	{ "command", SLOTD_CHANNEL_COMMAND },
	{ "reply", SLOTD_CHANNEL_REPLY },
	{ "notice", SLOTD_CHANNEL_NOTICE },
	{ NULL },
};

static void trace_print_json(const struct slotd_trace *trace, const struct decoded *decoded)
{
	json_print(json_pack(
		"{so so ss so ss ss so sI sI}", "time", json_time(trace->time_us), "port",
		json_text(trace->reader->port), "channel", word_name(channel_words, trace->channel),
		"framing", json_text(trace->framing), "message", decoded->name, "fields",
		decoded->fields, "data", json_hex(trace->data, trace->size), "masked_offset",
		(json_int_t)trace->masked_offset, "masked_size", (json_int_t)trace->masked_size));
}

static void trace_print(const struct slotd_trace *trace, const struct decoded *decoded)
{
	AUTO_STRING time = time_format(trace->time_us);
	AUTO_STRING body =
		hex_format(trace->data + decoded->body, trace->size - decoded->body, " ");
	struct table table = { .columns = 5 };

	for (size_t i = trace->masked_offset; i < trace->masked_offset + trace->masked_size; i++)
		if (i >= decoded->body)
			memset(body + 3 * (i - decoded->body), '*', 2);
	table_cell(&table, "%s", time);
	table_cell(&table, "%s", trace->reader->port);
	table_cell(&table, "%c %-13s", trace->channel == SLOTD_CHANNEL_COMMAND ? '>' : '<',
	           decoded->name);
	table_cell(&table, "%s", decoded->fields);
	table_cell(&table, "%s", body);
	table_print(&table);
}

static void tracer_fail_writing(struct tracer *tracer)
{
	if (errno != EPIPE)
		tracer->status = cli_fail(tracer->cli, SLOTD_ERROR_FAILED, "cannot write %s: %s",
		                          tracer->path, strerror(errno));
	tracer->tally.stop = true;
}

static void on_trace(const struct slotd_trace *trace, void *data)
{
	struct tracer *tracer = data;
	struct decoded decoded;

	if (tracer->tally.stop)
		return;
	if (trace->dropped)
		cli_note(tracer->cli,
		         "%" PRIu32 " messages are missing here: the output was too slow",
		         trace->dropped);
	trace_decode(trace, &decoded);
	if (!tracer->path && tracer->cli->json)
		trace_print_json(trace, &decoded);
	else if (!tracer->path)
		trace_print(trace, &decoded);
	else if (!pcap_write(&tracer->pcap, trace))
		tracer_fail_writing(tracer);
	tally_count(&tracer->tally);
}

static void on_connection(const struct slotd_error *error, void *data)
{
	struct tracer *tracer = data;

	if (!error || tracer->tally.stop)
		return;
	tracer->status = cli_fail(tracer->cli, error->code, "%s", error->message);
	tracer->tally.stop = true;
}

/* A capture may hold secrets, so a new file is for its owner alone. */
static void tracer_open(struct tracer *tracer)
{
	int fd = tracer->tally.to_file
	                 ? open(tracer->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600)
	                 : dup(STDOUT_FILENO);

	if (fd < 0 || !pcap_start(&tracer->pcap, must(fdopen(fd, "w"))))
		tracer_fail_writing(tracer);
}

/* From here, because messages may arrive with the reply, and a refusal must spare an old file. */
static void on_started(struct slotd_request *request, void *data)
{
	struct tracer *tracer = data;

	if (slotd_request_get_error(request))
		return;
	if (tracer->path)
		tracer_open(tracer);
	slotd_set_trace_callback(tracer->cli->slotd, on_trace, tracer);
	slotd_set_connection_callback(tracer->cli->slotd, on_connection, tracer);
	if (!tracer->tally.stop)
		cli_note(tracer->cli, "tracing");
}

/* The last messages before Ctrl-C are often the ones wanted, and may still be on their way. */
static void tracer_drain(struct tracer *tracer)
{
	slotd_trace_stop(tracer->cli->slot);
	cli_await(tracer->cli, slotd_ping_async(tracer->cli->slotd));
}

static int trace_run(struct cli *cli)
{
	unsigned flags = cli_option(cli, "unmasked") ? SLOTD_TRACE_UNMASKED : 0;
	struct tracer tracer = { .cli = cli, .path = cli_option(cli, "pcap") };
	struct slotd_request *request;
	int status;

	if (!tally_init(&tracer.tally, cli))
		return EXIT_USAGE;
	tracer.tally.to_file = tracer.path && !path_is_standard_output(tracer.path);
	if (tracer.path && !tracer.tally.to_file && isatty(STDOUT_FILENO))
		return cli_usage_error(cli, "a capture is binary; send it to a file or a pipe");
	request = must(slotd_trace_start_async(cli->slot, flags));
	slotd_request_set_callback(request, on_started, &tracer);
	status = cli_call(cli, request) ? tally_listen(&tracer.tally, cli) : EXIT_FAILURE;
	if (status == EXIT_SUCCESS && !tracer.tally.stop)
		tracer_drain(&tracer);
	if (tracer.pcap.file && fclose(tracer.pcap.file) != 0 && tracer.status == EXIT_SUCCESS)
		tracer_fail_writing(&tracer);
	return status == EXIT_SUCCESS ? tracer.status : status;
}

const struct command command_trace = {
	.name = "trace",
	.summary = "Show the traffic between slotd and its readers",
	.details = "It traces the reader of --slot, or all readers, until Ctrl-C, --count or\n"
	           "--timeout. APDU bodies are masked: they show as **, and as zeros in a capture.\n"
	           "\n"
	           "Example: slotctl trace --pcap - | wireshark -k -i -\n",
	.options = {
		{ "pcap", "FILE", "Write a capture for Wireshark; '-' is standard output" },
		{ "unmasked", NULL, "Show APDU bodies, and so PINs; for root and slotd's user" },
		{ "count", "N", "Stop after N messages" },
	},
	.run = trace_run,
};
