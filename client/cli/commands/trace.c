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
#include "print/pcap.h"
#include "print/recording.h"
#include "print/tally.h"
#include "replace.h"
#include "table.h"

struct tracer {
	struct cli *cli;
	const char *path; /* The file of --pcap or --save, or NULL. */
	FILE *file;
	struct pcap pcap;
	char *header; /* With --save: the text that describes the reader. */
	char *port;   /* With --save but no --slot: that reader's port. Others are left out. */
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
		"{so so ss so ss ss so sI sI sI}", "time", json_time(trace->time_us), "port",
		json_text(trace->reader->port), "channel", word_name(channel_words, trace->channel),
		"framing", json_text(trace->framing), "message", decoded->name, "fields",
		decoded->fields, "data", json_hex(trace->data, trace->size), "masked_offset",
		(json_int_t)trace->masked_offset, "masked_size", (json_int_t)trace->masked_size,
		"masked_tail", (json_int_t)trace->masked_tail));
}

static void trace_print(const struct slotd_trace *trace, const struct decoded *decoded)
{
	AUTO_STRING time = time_format(trace->time_us);
	AUTO_STRING body = trace_format_bytes(trace, decoded->body);
	struct table table = { .columns = 5 };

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

static bool text_write(FILE *file, const char *text)
{
	return fputs(text, file) >= 0 && fflush(file) == 0;
}

static bool tracer_write(struct tracer *tracer, const struct slotd_trace *trace)
{
	AUTO_STRING line = tracer->header ? recording_format_message(trace) : NULL;

	return line ? text_write(tracer->file, line) : pcap_write(&tracer->pcap, trace);
}

static void on_trace(const struct slotd_trace *trace, void *data)
{
	struct tracer *tracer = data;
	struct decoded decoded;

	if (tracer->tally.stop || (tracer->port && strcmp(tracer->port, trace->reader->port) != 0))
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
	else if (!tracer_write(tracer, trace))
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

	tracer->file = fd < 0 ? NULL : must(fdopen(fd, "w"));
	if (!tracer->file || !(tracer->header ? text_write(tracer->file, tracer->header)
	                                      : pcap_start(&tracer->pcap, tracer->file)))
		tracer_fail_writing(tracer);
}

/*
 * The file is opened in this callback. Any later would be too late, since messages may arrive
 * together with the reply. Any earlier, a refused trace would destroy an existing file.
 */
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

static int tracer_run(struct tracer *tracer)
{
	struct cli *cli = tracer->cli;
	unsigned flags = cli_option(cli, "unmasked") ? SLOTD_TRACE_UNMASKED : 0;
	struct slotd_request *request = must(slotd_trace_start_async(cli->slot, flags));
	int status;

	slotd_request_set_callback(request, on_started, tracer);
	status = cli_call(cli, request) ? tally_listen(&tracer->tally, cli) : EXIT_FAILURE;
	if (status == EXIT_SUCCESS && !tracer->tally.stop)
		tracer_drain(tracer);
	if (tracer->file && fclose(tracer->file) != 0 && tracer->status == EXIT_SUCCESS)
		tracer_fail_writing(tracer);
	return status == EXIT_SUCCESS ? tracer->status : status;
}

/* Returns the daemon's recording, made safe for a terminal, or NULL after reporting a failure. */
static char *recording_fetch(struct cli *cli, unsigned flags)
{
	char *text, *end;

	if (!cli_call(cli, slotd_read_recording_async(cli->slot, flags)))
		return NULL;
	text = must(strdup(slotd_request_get_recording(cli->request)->text));
	end = text;
	for (const char *line = text; *line;) {
		AUTO_STRING raw = must(strndup(line, strcspn(line, "\n")));
		AUTO_STRING printable = string_printable(raw);

		line += strlen(raw);
		end = mempcpy(end, printable, strlen(printable));
		if (*line)
			*end++ = *line++;
	}
	*end = '\0';
	return text;
}

static int last_run(struct cli *cli, const char *path)
{
	AUTO_STRING text = recording_fetch(cli, 0);
	int r = 0;

	if (!text)
		return EXIT_FAILURE;
	if (path && !path_is_standard_output(path))
		r = file_replace(path, text, strlen(text), true);
	else if (cli->json && !path)
		json_print(json_pack("{ss}", "text", text));
	else
		fputs(text, stdout);
	return r < 0 ? cli_fail(cli, SLOTD_ERROR_FAILED, "cannot write %s: %s", path, strerror(-r))
	             : EXIT_SUCCESS;
}

static int save_run(struct tracer *tracer)
{
	struct cli *cli = tracer->cli;
	AUTO_STRING header = recording_fetch(cli, SLOTD_RECORDING_HEADER_ONLY);
	AUTO_STRING port = NULL;
	const struct slotd_listing *listing;

	if (!header || !cli_call(cli, slotd_list_async(cli->slotd)))
		return EXIT_FAILURE;
	listing = slotd_request_get_listing(cli->request);
	if (!cli->slot_name && listing->slot_count > 0)
		port = string_format("%s", listing->slots[0]->reader->port);
	tracer->header = header;
	tracer->port = port;
	return tracer_run(tracer);
}

static int trace_run(struct cli *cli)
{
	const char *pcap = cli_option(cli, "pcap"), *save = cli_option(cli, "save");
	struct tracer tracer = { .cli = cli, .path = pcap ? pcap : save };
	bool last = cli_option(cli, "last");

	if (pcap && save)
		return cli_usage_error(cli, "choose one of --pcap and --save");
	if (last && (pcap || cli_option(cli, "unmasked") || cli_option(cli, "count")))
		return cli_usage_error(cli, "--last takes none of --pcap, --unmasked and --count");
	if (last)
		return last_run(cli, save);
	if (!tally_init(&tracer.tally, cli))
		return EXIT_USAGE;
	tracer.tally.to_file = tracer.path && !path_is_standard_output(tracer.path);
	if (pcap && !tracer.tally.to_file && isatty(STDOUT_FILENO))
		return cli_usage_error(cli, "a capture is binary; send it to a file or a pipe");
	return save ? save_run(&tracer) : tracer_run(&tracer);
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
		{ "save", "FILE", "Write a recording of one reader, which slotsim replays" },
		{ "last", NULL, "Give the reader's last messages, which slotd always keeps" },
		{ "unmasked", NULL, "Show APDU bodies, and so PINs; for root and slotd's user" },
		{ "count", "N", "Stop after N messages" },
	},
	.run = trace_run,
};
