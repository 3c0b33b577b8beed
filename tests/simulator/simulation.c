/* A run of the simulator, from making the bus to the exit status. */
#include "simulation.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/record.h"
#include "control/rig.h"
#include "control/server.h"
#include "launch.h"
#include "reader/command.h"
#include "usb/testbed.h"
#include "usb/usbfs.h"
#include "usb/usbip.h"

/* Socket addresses in the folder must stay within 108 bytes. */
#define TEMPORARY_PATH_MAX 60

static const int signals[] = { SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2 };

static pid_t child;
static bool finished;
static int exit_status;

static void reap_child(void)
{
	int status;

	if (child <= 0 || waitpid(child, &status, WNOHANG) != child)
		return;
	exit_status = WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
	child = 0;
	finished = true;
}

static void on_signal(int number, short events, void *context)
{
	if (number == SIGCHLD)
		reap_child();
	else if (child > 0)
		kill(child, number);
	else
		finished = true;
}

static void quit(void)
{
	on_signal(SIGTERM, 0, NULL);
}

/* Signals stay blocked until the child has dropped our handlers, which report to our loop. */
static bool start_child(char **command, char **error)
{
	sigset_t all, before;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &before);
	child = fork();
	if (child == 0) {
		for (size_t i = 0; i < G_N_ELEMENTS(signals); i++)
			signal(signals[i], SIG_DFL);
		signal(SIGPIPE, SIG_DFL);
		prctl(PR_SET_PDEATHSIG, SIGTERM);
		sigprocmask(SIG_SETMASK, &before, NULL);
		launch_exec(launch_environment(), command);
	}
	sigprocmask(SIG_SETMASK, &before, NULL);
	return child > 0 || set_error(error, "cannot start %s: %s", command[0], g_strerror(errno));
}

static char *make_folder(char **error)
{
	const char *parent = g_get_tmp_dir();
	bool usable = g_path_is_absolute(parent) && strlen(parent) <= TEMPORARY_PATH_MAX;
	g_autofree char *folder =
		g_build_filename(usable ? parent : "/tmp", "slotsim-XXXXXX", NULL);

	if (g_mkdtemp(folder))
		return g_steal_pointer(&folder);
	set_error(error, "cannot create %s: %s", folder, g_strerror(errno));
	return NULL;
}

static bool start_transport(const struct simulation_options *options, const char *folder,
                            int *ret_port, char **error)
{
	if (options->usbip_port != NO_USBIP) {
		*ret_port = usbip_start(options->usbip_port, error);
		return *ret_port > 0;
	}
	testbed_start(folder);
	return usbfs_start(folder, error);
}

static bool start(const struct simulation_options *options, const char *folder, char **error)
{
	g_autofree char *control = options->control ? g_strdup(options->control)
	                                            : g_build_filename(folder, "control", NULL);
	g_autofree char *quoted = g_shell_quote(control);
	int port = 0;

	if (!control_start(control, quit, error) ||
	    (options->record && !record_open(options->record, error)) ||
	    !start_transport(options, folder, &port, error) ||
	    !launch_prepare(port ? NULL : folder, control, error))
		return false;
	for (unsigned i = 0; i < options->readers->len; i++) {
		char **words = (char **)((GPtrArray *)options->readers->pdata[i])->pdata;

		if (!rig_plug(0, words[0], words + 1, error))
			return false;
	}
	if (options->command[0])
		return start_child(options->command, error);

	printf("export SLOTSIM_CONTROL=%s", quoted);
	if (port)
		printf(" SLOTSIM_USBIP_PORT=%d", port);
	printf("\n");
	fflush(stdout);
	return true;
}

/* The record is written first, so that whoever gets an answer finds the record complete. */
static void serve(void)
{
	while (!finished) {
		event_base_loop(loop, EVLOOP_ONCE);
		rig_settle();
		control_settle();
		record_flush();
		usbfs_flush();
	}
	if (violations_count() == 0)
		return;
	g_printerr("slotsim: the host broke %zu rule(s)\n", violations_count());
	if (exit_status == 0)
		exit_status = 1;
}

int simulation_run(const struct simulation_options *options)
{
	struct event *handlers[G_N_ELEMENTS(signals)];
	g_autofree char *error = NULL, *folder = NULL;

	signal(SIGPIPE, SIG_IGN);
	loop_init(options->real_time);
	if (options->real_time)
		commands_use_real_time();
	for (size_t i = 0; i < G_N_ELEMENTS(signals); i++) {
		handlers[i] = evsignal_new(loop, signals[i], on_signal, NULL);
		evsignal_add(handlers[i], NULL);
	}

	folder = make_folder(&error);
	if (folder && start(options, folder, &error)) {
		serve();
	} else {
		g_printerr("slotsim: %s\n", error);
		exit_status = 1;
	}

	control_stop();
	rig_clear();
	usbfs_stop();
	usbip_stop();
	record_close();
	launch_done();
	if (folder)
		remove_tree(folder);
	for (size_t i = 0; i < G_N_ELEMENTS(signals); i++)
		event_free(handlers[i]);
	loop_done();
	return exit_status;
}
