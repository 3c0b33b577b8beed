/* Writes traced messages out. */
#include "print/recording.h"

#include <inttypes.h>
#include <string.h>

#include "parse/hex.h"
#include "util.h"

char *trace_format_bytes(const struct slotd_trace *trace, size_t start)
{
	char *hex = hex_format(trace->data + start, trace->size - start, " ");

	for (size_t i = start; i < trace->size; i++)
		if ((i >= trace->masked_offset && i - trace->masked_offset < trace->masked_size) ||
		    trace->size - i <= trace->masked_tail)
			memset(hex + 3 * (i - start), '*', 2);
	return hex;
}

char *recording_format_message(const struct slotd_trace *trace)
{
	AUTO_STRING gap = trace->dropped
	                          ? string_format("# event: %" PRIu32 " messages are missing\n",
	                                          trace->dropped)
	                          : NULL;
	AUTO_STRING bytes = trace_format_bytes(trace, 0);
	const char *mark = trace->channel == SLOTD_CHANNEL_COMMAND ? ">"
	                   : trace->channel == SLOTD_CHANNEL_REPLY ? "<"
	                                                           : "!";

	return string_format("%s%s %s\n", gap ? gap : "", mark, bytes);
}
