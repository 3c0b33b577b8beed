/* Starting programs on the virtual bus. */
#include "launch.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/spec.h"

#define PRELOAD_NAME "libslotsim-preload.so"
#define UMOCKDEV_PRELOAD_NAME "libumockdev-preload.so.0"

static json_t *variables;

/* Beside the program in the build tree, or where it is installed, even if that has been moved. */
static char *find_preload(void)
{
	static const char *const places[] = { ".", ("../" RELATIVE_LIBDIR), PRIVATE_LIBDIR };
	g_autofree char *program = g_file_read_link("/proc/self/exe", NULL);
	g_autofree char *home = g_path_get_dirname(program ? program : "/");

	for (size_t i = 0; i < G_N_ELEMENTS(places); i++) {
		g_autofree char *folder = g_canonicalize_filename(places[i], home);
		g_autofree char *path = g_build_filename(folder, PRELOAD_NAME, NULL);

		if (access(path, R_OK) == 0)
			return g_steal_pointer(&path);
	}
	return NULL;
}

/* The loader would only warn, and the program would then see the machine's real devices. */
static bool has_umockdev(void)
{
	void *library = dlopen(UMOCKDEV_PRELOAD_NAME, RTLD_LAZY | RTLD_LOCAL);

	return library && dlclose(library) == 0;
}

static void add_to_list(const char *name, const char *addition)
{
	const char *inherited = g_getenv(name);
	g_autofree char *value = inherited && *inherited ? g_strjoin(":", inherited, addition, NULL)
	                                                 : g_strdup(addition);

	json_object_set_new(variables, name, json_string(value));
}

bool launch_prepare(const char *testbed, const char *control, char **error)
{
	g_autofree char *absolute = g_canonicalize_filename(control, NULL);
	g_autofree char *preload = NULL, *libraries = NULL;

	variables = json_object();
	json_object_set_new(variables, "SLOTSIM_CONTROL", json_string(absolute));
	if (!testbed)
		return true;

	if (!has_umockdev())
		return set_error(error, UMOCKDEV_PRELOAD_NAME " is missing; install umockdev");
	preload = find_preload();
	if (!preload)
		return set_error(error,
		                 PRELOAD_NAME " is missing from " PRIVATE_LIBDIR "; install again");
	if (strpbrk(preload, " :"))
		return set_error(error,
		                 "LD_PRELOAD cannot name %s; use a path without spaces or colons",
		                 preload);
	libraries = g_strjoin(":", preload, UMOCKDEV_PRELOAD_NAME, NULL);
	json_object_set_new(variables, "UMOCKDEV_DIR", json_string(testbed));
	add_to_list("LD_PRELOAD", libraries);
	/* AddressSanitizer would refuse to start behind other libraries. */
	add_to_list("ASAN_OPTIONS", "verify_asan_link_order=0");
	return true;
}

void launch_done(void)
{
	json_decref(g_steal_pointer(&variables));
}

json_t *launch_environment(void)
{
	return variables;
}

void launch_exec(json_t *environment, char **command)
{
	int cause;

	for (void *at = json_object_iter(environment); at;
	     at = json_object_iter_next(environment, at))
		g_setenv(json_object_iter_key(at), json_string_value(json_object_iter_value(at)),
		         true);
	execvp(command[0], command);
	cause = errno;
	g_printerr("slotsim: cannot run %s: %s\n", command[0], g_strerror(cause));
	_exit(cause == ENOENT ? 127 : 126);
}
