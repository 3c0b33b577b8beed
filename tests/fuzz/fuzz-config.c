/* Any bytes as slotd.conf: either an error that names a line, or settings within their limits. */
#include <grp.h>
#include <pwd.h>
#include <string.h>

#include "config/file.h"
#include "fuzz.h"

/* Made-up names must not reach the machine's name services. Only root exists here. */
struct passwd *getpwnam(const char *name)
{
	static struct passwd root;

	return strcmp(name, "root") == 0 ? &root : NULL;
}

struct group *getgrnam(const char *name)
{
	static struct group root;

	return strcmp(name, "root") == 0 ? &root : NULL;
}

static void check_section(const struct config_section *section)
{
	require(strnlen(section->subject, SUBJECT_SIZE) < SUBJECT_SIZE);
	if (section->kind == SECTION_SLOT)
		require(config_is_slot_name(section->subject));
	if (section->kind != SECTION_ACCESS)
		return;
	require(section->access.rights || section->access.priority);
	require(section->access.slot_count <= ACCESS_SLOTS_MAX);
	for (size_t i = 0; i < section->access.slot_count; i++)
		require(config_is_slot_name(section->access.slots[i]));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config_error error;
	struct config *config = config_parse(data, size, &error);

	if (!config) {
		require(*error.message && error.line <= size + 1);
		return 0;
	}
	require(config->wait_timeout_ms && config->command_timeout_ms);
	require(config->idle_limit_ms && config->hold_limit_ms);
	for (const struct config_section *each = config->sections; each; each = each->next)
		check_section(each);
	config_install(config);
	config_reader_settings("1-1", 0x072F, 0xB501, "");
	require(config_names_slot("1-1/0", "1-1/0") && config_slot("1-1/0"));
	config_install(NULL);
	return 0;
}
