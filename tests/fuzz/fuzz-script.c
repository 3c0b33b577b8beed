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
	struct hex_file_error error;
	uint8_t *bytes, *again;
	size_t count, count_again;
	char *text;

	if (!hex_file_parse(data, size, &bytes, &count, &error)) {
		require_printable(error.problem, sizeof(error.problem));
		return;
	}
	text = hex_file_format(bytes, count);
	require(hex_file_parse(text, strlen(text), &again, &count_again, &error));
	require(count_again == count && memcmp(again, bytes, count) == 0);
	free(again);
	free(text);
	free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	read_script(data, size);
	read_hex_file(data, size);
	return 0;
}
