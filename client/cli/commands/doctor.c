/* slotctl doctor: finds the usual reasons that nothing works. */
#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "commands.h"
#include "host.h"
#include "output.h"
#include "parse/usb-scan.h"
#include "table.h"

#define FIX_PCSCD "systemctl disable --now pcscd.socket pcscd"
#define FIX_IN_USE "stop the program that holds it; for pcscd: " FIX_PCSCD
#define FIX_UDEV                                                                                   \
	"install slotd's udev rule, then: udevadm control --reload && udevadm trigger -s usb"
#define FIX_NO_BRIDGE "install slotd-pcscd, which takes its place, or: " FIX_PCSCD
#define FIX_UNSUPPORTED "use a CCID reader that works at TPDU or APDU level"

#define PCSCD_SOCKET "/run/pcscd/pcscd.comm"

enum verdict {
	VERDICT_OK,
	VERDICT_WARNING,
	VERDICT_PROBLEM,
};

struct doctor {
	struct cli *cli;
	json_t *findings;
	struct table table;
	size_t problems;
	bool daemon_is_down; /* If it is up, slotd itself may be what holds a reader. */
};

/* Adds a finding. `fix` may be NULL. */
__attribute__((format(printf, 5, 6))) static void find(struct doctor *doctor, const char *check,
                                                       enum verdict verdict, const char *fix,
                                                       const char *format, ...)
{
	static const char *const verdicts[] = { "ok", "warning", "problem" };
	char message[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	doctor->problems += verdict == VERDICT_PROBLEM;
	if (doctor->cli->json) {
		json_array_append_new(doctor->findings,
		                      json_pack("{ss ss so so}", "check", check, "result",
		                                verdicts[verdict], "message", json_text(message),
		                                "fix", json_text_or_null(fix ? fix : "")));
		return;
	}
	table_row(&doctor->table, verdicts[verdict], check, message);
	if (fix)
		table_row(&doctor->table, "", "  fix:", fix);
}

static void explain_denial(struct doctor *doctor, const char *path)
{
	const struct passwd *user = getpwuid(geteuid());
	AUTO_STRING user_name = string_format("%s", user ? user->pw_name : "USER");
	AUTO_STRING group_name = NULL;
	AUTO_STRING fix = NULL;
	const struct group *group;
	struct stat socket;

	if (stat(path, &socket) < 0) {
		find(doctor, "permission", VERDICT_PROBLEM,
		     "let this user search the socket's folder", "cannot reach %s: %s", path,
		     strerror(errno));
		return;
	}
	group = getgrgid(socket.st_gid);
	group_name = string_format("%s", group ? group->gr_name : "GROUP");
	if (!(socket.st_mode & S_IWGRP) || socket.st_gid == 0)
		fix = string_format("chgrp slotd %s && chmod 660 %s", path, path);
	else if (host_user_is_in_group(geteuid(), socket.st_gid))
		fix = string_format("log in again: this login began before you joined %s",
		                    group_name);
	else
		fix = string_format("usermod -aG %s %s, and log in again", group_name, user_name);
	find(doctor, "permission", VERDICT_PROBLEM, fix,
	     "this user may not open %s (group %s, mode %03o)", path, group_name,
	     (unsigned)socket.st_mode & 0777);
}

static void explain_absence(struct doctor *doctor, const char *path)
{
	const char *fix = getenv("SLOTD_SOCKET")
	                          ? "start slotd there, or unset SLOTD_SOCKET"
	                          : "systemctl enable --now slotd.socket slotd.service";
	struct stat socket;

	doctor->daemon_is_down = true;
	if (stat(path, &socket) < 0)
		find(doctor, "daemon", VERDICT_PROBLEM, fix, "slotd is not running: there is no %s",
		     path);
	else if (!S_ISSOCK(socket.st_mode))
		find(doctor, "daemon", VERDICT_PROBLEM, fix, "%s is not a socket", path);
	else
		find(doctor, "daemon", VERDICT_PROBLEM, fix,
		     "slotd has stopped: nothing listens on %s", path);
}

/* Returns the daemon's view of the readers, or NULL. */
static const struct slotd_listing *check_daemon(struct doctor *doctor)
{
	struct cli *cli = doctor->cli;
	const struct slotd_error *error = cli_await(cli, slotd_list_async(cli->slotd));
	const char *path = slotd_get_socket_path(cli->slotd);

	if (!error)
		find(doctor, "daemon", VERDICT_OK, NULL, "slotd %s answers at %s",
		     slotd_get_daemon_version(cli->slotd), path);
	else if (error->code == SLOTD_ERROR_NO_DAEMON)
		explain_absence(doctor, path);
	else if (error->code == SLOTD_ERROR_DENIED && access(path, W_OK) < 0)
		explain_denial(doctor, path);
	else
		find(doctor, "daemon", VERDICT_PROBLEM, "read 'journalctl -u slotd'", "%s",
		     error->message);
	return error ? NULL : slotd_request_get_listing(cli->request);
}

static void check_configuration(struct doctor *doctor)
{
	/* An ordinary user's PATH lacks sbin. */
	static const char *const programs[] = { "slotd", SBINDIR "/slotd" };
	const char *file = cli_option(doctor->cli, "config");
	AUTO_STRING output = NULL;
	int status = -ENOENT;
	char *rest, *line;

	for (size_t i = 0; i < ARRAY_SIZE(programs) && (status == -ENOENT || status == -EACCES);
	     i++) {
		const char *argv[] = { programs[i], "--check-config", file ? "--config" : NULL,
			               file, NULL };

		free(output);
		status = host_run(argv, &output);
	}
	if (status < 0) {
		find(doctor, "configuration", VERDICT_WARNING, "install slotd, or add it to PATH",
		     "not checked: cannot run slotd: %s", strerror(-status));
		return;
	}
	if (status == 0) {
		find(doctor, "configuration", VERDICT_OK, NULL, "slotd accepts it");
		return;
	}
	for (rest = output; (line = strsep(&rest, "\n")) && rest && *rest;)
		find(doctor, "configuration", VERDICT_PROBLEM, NULL, "%s", line);
	find(doctor, "configuration", VERDICT_PROBLEM,
	     "correct the file, then: systemctl reload-or-restart slotd", "%s",
	     line && *line ? line : "'slotd --check-config' failed");
}

/* Returns whether a driver of the kernel's holds the reader. */
static bool check_kernel_driver(struct doctor *doctor, const char *name, const char *port)
{
	AUTO_STRING driver = usb_find_kernel_driver(port);
	AUTO_STRING fix = NULL;

	if (!driver)
		return false;
	fix = string_format("echo 'blacklist %s' >/etc/modprobe.d/slotd-%s.conf && modprobe -r %s",
	                    driver, driver, driver);
	find(doctor, "reader", VERDICT_PROBLEM, fix, "%s at %s is held by the kernel's driver %s",
	     name, port, driver);
	return true;
}

static void check_unusable_reader(struct doctor *doctor,
                                  const struct slotd_unusable_reader *unusable)
{
	enum verdict verdict = VERDICT_PROBLEM;
	const char *fix = "plug it in again, or into another port; read 'journalctl -u slotd'";

	if (unusable->cause == SLOTD_UNUSABLE_IGNORED) {
		verdict = VERDICT_WARNING;
		fix = "if slotd should use it, change the configuration";
	} else if (unusable->cause == SLOTD_UNUSABLE_UNSUPPORTED) {
		fix = FIX_UNSUPPORTED;
	} else if (unusable->cause == SLOTD_UNUSABLE_PERMISSION) {
		fix = FIX_UDEV;
	} else if (unusable->cause == SLOTD_UNUSABLE_IN_USE) {
		if (check_kernel_driver(doctor, unusable->reader->name, unusable->reader->port))
			return;
		fix = FIX_IN_USE;
	}
	find(doctor, "reader", verdict, fix, "%s at %s: %s", unusable->reader->name,
	     unusable->reader->port, unusable->reason);
}

static void check_listed_readers(struct doctor *doctor, const struct slotd_listing *listing)
{
	for (size_t i = 0; i < listing->slot_count; i++) {
		const struct slotd_slot_info *slot = listing->slots[i];

		if (slot->index == 0)
			find(doctor, "reader", VERDICT_OK, NULL, "%s at %s is in service",
			     slot->reader->name, slot->reader->port);
		if (*slot->withheld_alias)
			find(doctor, "configuration", VERDICT_PROBLEM,
			     "unplug one reader, or name the slot by serial number or port in "
			     "slotd.conf",
			     "slot %s does not get the alias '%s', because another reader matches "
			     "it too",
			     slot->name, slot->withheld_alias);
		if (slot->state == SLOTD_CARD_MUTE)
			find(doctor, "card", VERDICT_WARNING,
			     "turn the card over, or clean its contacts",
			     "the card in %s does not answer: %s", slot->name, slot->problem);
	}
	for (size_t i = 0; i < listing->unusable_count; i++)
		check_unusable_reader(doctor, listing->unusable[i]);
}

/* The service runs as the user slotd. Without that user, slotd would be run by hand. */
static void check_scanned_reader(struct doctor *doctor, const struct usb_reader *reader)
{
	const struct passwd *service = getpwnam("slotd");
	const char *user = service ? "the user slotd" : "this user";
	struct stat node;

	if (!reader->unsupported && check_kernel_driver(doctor, reader->name, reader->port))
		return;
	if (reader->unsupported)
		find(doctor, "reader", VERDICT_PROBLEM, FIX_UNSUPPORTED,
		     "%s at %s is not supported: %s", reader->name, reader->port,
		     reader->unsupported);
	else if (stat(reader->node, &node) < 0)
		find(doctor, "reader", VERDICT_PROBLEM, "in a container, pass /dev/bus/usb in",
		     "%s at %s has no device node %s", reader->name, reader->port, reader->node);
	else if (service ? !host_user_may_use(service->pw_uid, &node)
	                 : access(reader->node, R_OK | W_OK) < 0)
		find(doctor, "reader", VERDICT_PROBLEM, FIX_UDEV, "%s at %s: %s may not open %s",
		     reader->name, reader->port, user, reader->node);
	else if (reader->claimed && doctor->daemon_is_down)
		find(doctor, "reader", VERDICT_PROBLEM, FIX_IN_USE,
		     "%s at %s is held by another program", reader->name, reader->port);
	else
		find(doctor, "reader", VERDICT_OK, NULL, "%s at %s: %s may open %s", reader->name,
		     reader->port, user, reader->node);
}

static bool listing_has_port(const struct slotd_listing *listing, const char *port)
{
	for (size_t i = 0; i < listing->slot_count; i++)
		if (strcmp(listing->slots[i]->reader->port, port) == 0)
			return true;
	for (size_t i = 0; i < listing->unusable_count; i++)
		if (strcmp(listing->unusable[i]->reader->port, port) == 0)
			return true;
	return false;
}

/*
 * The daemon's listing comes first. The readers in sysfs stand in for it while the daemon is down,
 * and otherwise show any reader that the daemon has missed.
 */
static void check_readers(struct doctor *doctor, const struct slotd_listing *listing)
{
	struct usb_reader *readers;
	size_t count = usb_scan(&readers);

	if (listing)
		check_listed_readers(doctor, listing);
	for (size_t i = 0; i < count; i++) {
		if (listing && listing_has_port(listing, readers[i].port))
			continue;
		check_scanned_reader(doctor, &readers[i]);
		if (listing)
			find(doctor, "reader", VERDICT_WARNING,
			     "plug it in again; read 'journalctl -u slotd'",
			     "slotd does not list the reader at %s", readers[i].port);
	}
	if (count == 0 && (!listing || listing->slot_count + listing->unusable_count == 0))
		find(doctor, "reader", VERDICT_PROBLEM,
		     "plug one in, or check its cable with 'lsusb'",
		     "no smart-card reader is plugged in");
	free(readers);
}

/* This check never connects to the socket, since that would start pcscd or slotd-pcscd. */
static void check_pcscd(struct doctor *doctor)
{
	const char *chosen_path = getenv("PCSCLITE_CSOCK_NAME");
	const char *path = chosen_path ? chosen_path : PCSCD_SOCKET;
	bool has_socket = access(path, F_OK) == 0;
	bool has_bridge = access(SBINDIR "/slotd-pcscd", F_OK) == 0;
	pid_t pcscd = host_find_process("pcscd"), bridge = host_find_process("slotd-pcscd");

	if (pcscd)
		find(doctor, "pcscd", VERDICT_WARNING, FIX_PCSCD,
		     "pcscd runs (pid %d), and may take any reader that it is not told to skip",
		     (int)pcscd);
	if ((bridge || has_bridge) && !has_socket)
		find(doctor, "bridge", VERDICT_WARNING,
		     "systemctl enable slotd-pcscd.socket && systemctl restart slotd-pcscd.socket",
		     "slotd-pcscd is there, but PC/SC programs find no %s", path);
	else if (bridge)
		find(doctor, "bridge", VERDICT_OK, NULL,
		     "slotd-pcscd (pid %d) serves PC/SC programs", (int)bridge);
	else if (has_bridge && !pcscd)
		find(doctor, "bridge", VERDICT_OK, NULL,
		     "slotd-pcscd starts for the first PC/SC program");
	if (pcscd)
		return;
	if (has_socket && !bridge && !has_bridge)
		find(doctor, "pcscd", VERDICT_WARNING, FIX_NO_BRIDGE,
		     "pcscd's socket exists, so a PC/SC program may start it");
	else
		find(doctor, "pcscd", VERDICT_OK, NULL, "pcscd is not running");
}

static int doctor_run(struct cli *cli)
{
	struct doctor doctor = { .cli = cli, .findings = json_array(), .table.columns = 3 };
	const struct slotd_listing *listing = check_daemon(&doctor);

	check_configuration(&doctor);
	check_readers(&doctor, listing);
	check_pcscd(&doctor);
	if (cli->json)
		json_print(json_pack("{sb sO}", "healthy", doctor.problems == 0, "findings",
		                     doctor.findings));
	table_print(&doctor.table);
	json_decref(doctor.findings);
	return doctor.problems ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct command command_doctor = {
	.name = "doctor",
	.summary = "Find out why nothing works, and print the fix",
	.details = "It checks the daemon, the socket's permissions, the configuration, the readers\n"
	           "and their device nodes, pcscd and slotd-pcscd. It changes nothing, works while\n"
	           "slotd is down, and fails if it finds a problem. Most fixes need root.\n",
	.options = {
		{ "config", "FILE", "Check this configuration instead of the default one" },
	},
	.run = doctor_run,
};
