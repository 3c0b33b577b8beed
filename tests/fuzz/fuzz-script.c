/* Any bytes as a slotctl script, and as a file of hex. */
#include <string.h>

#include "fuzz.h"
#include "memory/hex-file.h"
#include "parse/apdu.h"
#include "parse/script.h"

static void read_script(const uint8_t *data, size_t size)
{
	struct script script = { 0 };
	struct script_error error;
	size_t line = 0;

	if (!script_parse(&script, data, size, false, &error)) {
		require(script.count == 0 && error.line <= size + 1);
		require_printable(error.problem, sizeof(error.problem));
		return;
	}
	require(script.count > 0);
	for (const struct step *step = script.steps; step < script.steps + script.count; step++) {
		require(step->line > line);
		require(!step->apdu || apdu_check(step->apdu, step->size, error.problem));
		line = step->line;
	}
	script_done(&script);
}

/* What is read must come back the same after being written. */
static void read_hex_file(const uint8_t *data, size_t size)
{
	struct hex_file file, again;
	char *text;

	if (hex_file_read(&file, data, size, 1024)) {
		text = hex_file_format(file.bytes, file.size);
		require(hex_file_read(&again, text, strlen(text), 1024));
		require(again.size == file.size && memcmp(again.bytes, file.bytes, file.size) == 0);
		hex_file_done(&again);
		free(text);
	} else {
		require_printable(file.problem, sizeof(file.problem));
	}
	hex_file_done(&file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	read_script(data, size);
	read_hex_file(data, size);
	return 0;
}
