/* Stands in for libFuzzer in ordinary builds: gives a target each file in a folder of seeds. */
#include <glob.h>
#include <string.h>

#include "fuzz.h"

#define SEED_MAX 16384

/* Pairs of hex digits, with comments from # to the end of the line. */
static size_t read_hex(FILE *file, uint8_t *bytes)
{
	char digits[3];
	size_t size = 0;

	while (!feof(file)) {
		if (fscanf(file, " %2[0-9A-F]", digits) == 1) {
			require(digits[1] && size < SEED_MAX);
			bytes[size++] = strtoul(digits, NULL, 16);
		} else if (!feof(file)) {
			require(fgetc(file) == '#' && fscanf(file, "%*[^\n]") == 0);
		}
	}
	return size;
}

static void replay(const char *path)
{
	static uint8_t bytes[SEED_MAX];
	const char *extension = strrchr(path, '.');
	FILE *file = fopen(path, "re");
	uint8_t *exact;
	size_t size;

	puts(path);
	fflush(stdout);
	require(file);
	size = extension && strcmp(extension, ".hex") == 0 ? read_hex(file, bytes)
	                                                   : fread(bytes, 1, SEED_MAX, file);
	require(feof(file) && size > 0);
	fclose(file);

	/* Every prefix of a seed is tried too. An exact-size copy reveals reads past the end. */
	for (size_t length = 1; length <= size; length++) {
		exact = malloc(length);
		require(exact);
		LLVMFuzzerTestOneInput(memcpy(exact, bytes, length), length);
		free(exact);
	}
}

int main(int argc, char **argv)
{
	char pattern[4096];
	glob_t paths;

	require(argc == 2);
	snprintf(pattern, sizeof(pattern), "%s/*", argv[1]);
	require(glob(pattern, 0, NULL, &paths) == 0);
	for (size_t i = 0; i < paths.gl_pathc; i++)
		replay(paths.gl_pathv[i]);
	globfree(&paths);
	return EXIT_SUCCESS;
}
