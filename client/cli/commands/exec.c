/* slotctl exec */
#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"

#define DELEGATE "libpcsclite-slotd.so.1"

/* Where the drop-in libraries are, seen from libslotd: once installed, and in a build tree. */
static const struct layout {
	const char *pcsc;
	const char *ctapi; /* NULL if that is the same folder. */
} layouts[] = { { "slotd" }, { "../pcsc", "../ctapi" } };

static bool find_libslotd(char folder[PATH_MAX])
{
	void *library = dlopen("libslotd.so.1", RTLD_LAZY | RTLD_NOLOAD);
	struct link_map *map;
	bool found = library && dlinfo(library, RTLD_DI_LINKMAP, &map) == 0 &&
	             snprintf(folder, PATH_MAX, "%s", map->l_name) < PATH_MAX &&
	             strchr(folder, '/');

	if (found)
		*strrchr(folder, '/') = '\0';
	if (library)
		dlclose(library);
	return found;
}

/* A malloc'd absolute path, or NULL if there is no such file. */
static char *resolve(const char *folder, const char *name)
{
	AUTO_STRING path = string_format("%s/%s", folder, name);

	return realpath(path, NULL);
}

static bool prepend_to_search_path(const char *folder)
{
	const char *rest = getenv("LD_LIBRARY_PATH");
	/* An empty element would stand for the working directory. */
	AUTO_STRING path =
		rest && *rest ? string_format("%s:%s", folder, rest) : string_format("%s", folder);

	return setenv("LD_LIBRARY_PATH", path, 1) == 0;
}

static bool use_layout(const char *base, const struct layout *layout)
{
	AUTO_STRING pcsc = resolve(base, layout->pcsc);
	AUTO_STRING ctapi = layout->ctapi ? resolve(base, layout->ctapi) : NULL;
	AUTO_STRING delegate = pcsc ? resolve(pcsc, DELEGATE) : NULL;

	/* The delegate serves programs that load pcsc-lite 2.1 or later by its full path. */
	return delegate && (!ctapi || prepend_to_search_path(ctapi)) &&
	       prepend_to_search_path(pcsc) && setenv("LIBPCSCLITE_DELEGATE", delegate, 1) == 0;
}

static int run_exec(struct cli *cli)
{
	char base[PATH_MAX];
	bool found = false;

	if (cli->slot_name || cli->timeout_ms != SLOTD_TIMEOUT_DEFAULT)
		return cli_usage_error(cli, "the program picks its own reader and timeouts, so "
		                            "'exec' takes neither --slot nor --timeout");
	if (find_libslotd(base))
		for (size_t i = 0; i < ARRAY_SIZE(layouts) && !found; i++)
			found = use_layout(base, &layouts[i]);
	if (!found)
		return cli_fail(
			cli, SLOTD_ERROR_NOT_SUPPORTED,
			"slotd's libpcsclite.so.1 is not beside libslotd; install the drop-in "
			"libraries, or build with -Ddropins=true");
	execvp(cli->arguments[0], cli->arguments);
	return cli_fail(cli, SLOTD_ERROR_FAILED, "cannot run '%s': %s", cli->arguments[0],
	                strerror(errno));
}

const struct command command_exec = {
	.name = "exec",
	.usage = "PROGRAM [ARGUMENT...]",
	.summary = "Run a PC/SC or CT-API program on slotd",
	.details = "The program and its children get slotd's libpcsclite.so.1 in place of the\n"
		   "system's. The exit status is the program's.\n",
	.min_arguments = 1,
	.max_arguments = ANY_NUMBER,
	.options_first = true,
	.run = run_exec,
};
