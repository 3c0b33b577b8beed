/* slotd.conf: every key, every way to spell it, and every complaint. */
#include <ctype.h>
#include <stdio.h>
#include <syslog.h>

#include "base/list.h"
#include "config/file.h"
#include "config/ports.h"
#include "support.h"

/* Files that releases have accepted stay here unchanged. */
static const char every_key[] = "# A terminal\n"
				"[daemon]\n"
				"log-level = debug\n"
				"wait-timeout = 1.5 s\n"
				"command-timeout = 250 ms\n"
				"idle-limit = 90\n"
				"hold-limit = 2 h\n"
				"frame-timeout = 1 min\n"
				"[access user root]\n"
				"allow = transmit , write-memory\n"
				"slots = customer 1-2/4\n"
				"[access group 4711]\n"
				"allow = all\n"
				"[reader 1-1.4]\n"
				"button = off\n"
				"[reader 072f:b501]\n"
				"ignore = no ; ours\n"
				"button = removal\n"
				"voltage = 1.8v\n"
				"[reader *]\n"
				"ignore = yes # a security key\n"
				"poll-interval = 0.29\n"
				"[reader 072f:0002]\n"
				"driver = acr30u\n"
				"[slot 1-1.4/0]\n"
				"alias = \"customer\"\n"
				"reset_between_users = no\n";

static void install(const char *text, size_t size)
{
	struct config_error error;
	struct config *config = config_parse(text, size, &error);

	assert_string_equal(error.message, "");
	config_install(config);
}

static void assert_every_key(void)
{
	const struct config *config = config_current();
	const struct access_rule *user = &config->sections->next->access;
	const struct access_rule *group = &config->sections->next->next->access;
	struct reader_settings ours = config_reader_settings("1-1.4", 0x072F, 0xB501, "");

	assert_int_equal(config->log_level, LOG_DEBUG);
	assert_int_equal(config->wait_timeout_ms, 1500);
	assert_int_equal(config->command_timeout_ms, 250);
	assert_int_equal(config->idle_limit_ms, 90000);
	assert_int_equal(config->hold_limit_ms, 7200000);
	assert_int_equal(config->frame_timeout_ms, 60000);

	assert_true(config->has_access_rules && !user->for_group && user->id == 0);
	assert_int_equal(user->rights,
	                 RIGHT_WATCH | RIGHT_TRANSMIT | RIGHT_HOLD | RIGHT_WRITE_MEMORY);
	assert_int_equal(user->slot_count, 2);
	assert_string_equal(user->slots[0], "1-1.4/0");
	assert_string_equal(user->slots[1], "1-2/4");
	assert_true(group->for_group && group->id == 4711 && group->rights == RIGHTS_ALL);

	assert_true(ours.ignore == CHOICE_NO && ours.button == BUTTON_OFF);
	assert_true(ours.voltage == SEQUENCE_1V8 && ours.poll_interval_ms == 290);
	assert_int_equal(config_reader_settings("1-2", 0x072F, 0xB501, "").button, BUTTON_REMOVAL);
	assert_int_equal(config_reader_settings("1-2", 0x1050, 0x0407, "").ignore, CHOICE_YES);
	assert_int_equal(config_reader_settings("1-2", 0x072F, 0x0002, "").driver, DRIVER_ACR30U);

	assert_string_equal(config_slot("1-1.4/0")->alias, "customer");
	assert_int_equal(config_slot("1-1.4/0")->reset_between_users, CHOICE_NO);
	assert_true(config_names_slot("CUSTOMER", "1-1.4/0") && !config_names_slot("", "1-1.4/0"));
	config_install(NULL);
}

static void every_key_takes_effect(void **state)
{
	install(every_key, strlen(every_key));
	assert_every_key();
	install("", 0);
	assert_true(config_current()->idle_limit_ms == 60000 &&
	            !config_current()->has_access_rules);
	config_install(NULL);
}

static void install_text(const char *text)
{
	install(text, strlen(text));
}

static void priority_model_rate_and_bridge_user_take_effect(void **state)
{
	struct reader_settings reader;

	install_text("[access user 7]\npriority = High\n"
	             "[access group 8]\nallow = all\npriority = low\n"
	             "[daemon]\nbridge-user = root\ncommand-timeout = 30 s\n"
	             "[reader *]\nmax-rate = 115.2 kbit/s\n"
	             "[reader 1234:5678]\nmodel = ACR39U\n"
	             "[reader 1-2]\nmax-rate = 200000\n");
	assert_int_equal(config_current()->sections->access.priority, PRIORITY_HIGH);
	assert_int_equal(config_current()->sections->access.rights, 0);
	assert_int_equal(config_current()->sections->next->access.priority, PRIORITY_LOW);
	assert_true(config_current()->bridge_uid == 0 && config_current()->command_timeout_set);
	reader = config_reader_settings("1-1", 0x1234, 0x5678, "");
	assert_string_equal(reader.model, "acr39u");
	assert_int_equal(reader.max_rate, 115200);
	reader = config_reader_settings("1-2", 0x072F, 0xB501, "");
	assert_true(!*reader.model && reader.max_rate == 200000);

	install_text("");
	assert_false(config_current()->command_timeout_set || config_current()->unknown_accounts);
	assert_int_not_equal(config_current()->bridge_uid, 0);
	config_install(NULL);
}

static void an_unknown_account_is_noted_and_matches_nobody(void **state)
{
	const struct unknown_account *account;

	install_text("[access user no-such-user]\nallow = all\n"
	             "[access group 4294967295]\nallow = all\n"
	             "[daemon]\nbridge-user = no-such-bridge\n");
	assert_true(config_current()->has_access_rules);
	assert_true(config_current()->sections->access.id == (id_t)-1);
	assert_true(config_current()->bridge_uid == (uid_t)-1);
	account = config_current()->unknown_accounts;
	assert_string_equal(account->name, "no-such-user");
	assert_true(account->line == 1 && !account->group && !account->error);
	assert_true(account->next->line == 3 && account->next->group);
	assert_int_equal(account->next->next->line, 6);
	config_install(NULL);
}

static void twins_share_the_settings_of_their_id_but_get_no_alias(void **state)
{
	install_text("[slot 072F:90CC/0]\nmode = emv\nalias = customer\nreset-between-users = no\n"
	             "[slot 1-2/0]\nmode = iso\n");
	assert_int_equal(config_slot("1-1/0")->mode, SLOT_MODE_UNSET);
	ports_note_reader("1-1", 0x072F, 0x90CC, "");
	ports_note_reader("1-1", 0x072F, 0x90CC, "");
	assert_int_equal(config_slot("1-1/1")->mode, SLOT_MODE_UNSET);
	assert_string_equal(config_slot("1-1/0")->alias, "customer");
	assert_true(config_names_slot("072f:90CC/0", "1-1/0"));
	assert_false(config_name_is_ambiguous("customer") || config_name_is_ambiguous(""));

	ports_note_reader("1-2", 0x072F, 0x90CC, "");
	assert_int_equal(config_slot("1-1/0")->mode, SLOT_MODE_EMV);
	assert_int_equal(config_slot("1-2/0")->mode, SLOT_MODE_ISO);
	assert_int_equal(config_slot("1-2/0")->reset_between_users, CHOICE_NO);
	assert_string_equal(config_slot("1-1/0")->alias, "");
	assert_string_equal(config_slot("1-2/0")->withheld_alias, "customer");
	assert_false(config_names_slot("customer", "1-1/0") ||
	             config_names_slot("customer", "1-2/0"));
	assert_true(config_name_is_ambiguous("Customer"));

	ports_note_departure("1-1");
	assert_true(config_names_slot("customer", "1-2/0") &&
	            !config_names_slot("customer", "1-1/0"));
	ports_note_departure("1-2");
	assert_true(config_names_slot("customer", "1-2/0"));
	ports_note_reader("1-3", 0x072F, 0x90CC, "");
	assert_true(config_names_slot("customer", "1-3/0") &&
	            !config_names_slot("customer", "1-2/0"));
	ports_note_reader("1-3", 0x072F, 0xB501, "");
	assert_false(config_names_slot("customer", "1-3/0"));
	config_install(NULL);
}

static void a_serial_number_names_a_reader_and_overrides_its_port(void **state)
{
	static const char long_serial[] = "0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF";

	install_text(
		"[slot Serial:RR_12_3/1]\nalias = sam\nmode = iso\n"
		"[slot 2-1/1]\nmode = emv\n"
		"[reader serial:0123456789abcdef0123456789abcdef0123456789abcdef]\nignore = no\n"
		"[reader 2-2]\nignore = yes\n");
	ports_note_reader("2-1", 1, 2, " Rr 12/3 ");
	ports_note_reader("2-2", 1, 2, long_serial);
	assert_true(config_names_slot("sam", "2-1/1") && !config_names_slot("sam", "2-1/0"));
	assert_false(config_names_slot("sam", "2-2/1"));
	assert_int_equal(config_slot("2-1/1")->mode, SLOT_MODE_ISO);
	assert_int_equal(config_reader_settings("2-2", 1, 2, long_serial).ignore, CHOICE_NO);
	assert_int_equal(config_reader_settings("2-2", 1, 2, "").ignore, CHOICE_YES);

	ports_note_reader("2-3", 3, 4, "rr_12_3");
	assert_true(config_name_is_ambiguous("sam") && !config_names_slot("sam", "2-1/1"));
	config_install(NULL);
}

static void put(FILE *file, const char *text, bool utf16)
{
	for (; *text; text++) {
		fputc(*text, file);
		if (utf16)
			fputc(0, file);
	}
}

static void case_spaces_line_ends_and_encoding_change_nothing(void **state)
{
	static const char *const blanks[] = { "", " ", "\t", "  \t " };
	static const char *const line_ends[] = { "\n", "\r\n", "\r", "\n\n; note\n" };

	for (int round = 0; round < 200; round++) {
		bool utf16 = random_below(2);
		char *text;
		size_t size;
		FILE *file = open_memstream(&text, &size);

		fputs(utf16 ? "\xFF\xFE" : random_below(2) ? "\xEF\xBB\xBF" : "", file);
		for (const char *at = every_key; *at; at++) {
			char letter[] = { random_below(2) ? toupper(*at) : *at, '\0' };
			bool loose = strchr("\n []=", *at);

			put(file, loose ? blanks[random_below(4)] : "", utf16);
			put(file, *at == '\n' ? line_ends[random_below(4)] : letter, utf16);
			put(file, loose ? blanks[random_below(4)] : "", utf16);
		}
		fclose(file);
		install(text, size);
		assert_every_key();
		free(text);
	}
}

static void mistakes_name_their_line_and_the_remedy(void **state)
{
	static const struct {
		const char *text;
		unsigned line;
		const char *words;
	} cases[] = {
		{ "log-level = info", 1, "needs a section" },
		{ "\n[demon]", 2, "unknown section" },
		{ "[daemon", 1, "must end with" },
		{ "[daemon] idle-limit = 1", 1, "must end with" },
		{ "[reader 72f:b501]", 1, "[reader 072f:b501]" },
		{ "[slot 1-1]", 1, "[slot 1-1.4/0]" },
		{ "[slot 1-1/00]", 1, "unknown section" },
		{ "[daemon]\n[DAEMON]", 2, "line 1 has this section" },
		{ "[daemon]\nverbose\n[demon]", 2, "key = value" },
		{ "[daemon]\r\n\r\nalias = x", 3, "takes log-level, wait-timeout" },
		{ "[daemon]\nlog-level = loud", 2, "use error, warning" },
		{ "[daemon]\nlog-level =", 2, "has no value" },
		{ "[daemon]\nidle-limit = 1\nidle_limit = 2", 3, "set twice" },
		{ "[daemon]\nidle-limit = 0", 2, "from 10 ms to 24 h" },
		{ "[daemon]\nidle-limit = 1,5", 2, "bad time" },
		{ "[daemon]\nidle-limit = -5", 2, "bad time" },
		{ "[daemon]\nidle-limit = 1e1", 2, "bad time" },
		{ "[daemon]\nidle-limit = 5 m", 2, "bad time" },
		{ "[reader *]\npoll-interval = 250", 2, "to 1 min" },
		{ "[reader *]\ndriver = acr30u", 2, "every USB device" },
		{ "[reader *]\nignore = \x1B[2J", 2, "'?[2j'; use yes or no" },
		{ "[slot 1-1/0]\nalias = 1-2/0", 2, "starting with a letter" },
		{ "[slot 1-1/0]\nalias = a\n[slot 1-2/0]\nalias = A", 4,
		  "slot 1-1/0 has the alias" },
		{ "[access root]", 1, "[access user NAME]" },
		{ "[access user 1]\npriority = high", 1, "grants nothing" },
		{ "[access user 1]\npriority = 1", 2, "low, normal or high" },
		{ "[slot serial:/0]", 1, "[slot serial:AB_12/0]" },
		{ "[reader serial:AB 12]", 1, "[reader serial:AB_12]" },
		{ "[slot 072f:90c/0]", 1, "[slot 072f:90cc/0]" },
		{ "[slot 072f:90cc/0]\nmode = visa", 2, "iso or emv" },
		{ "[reader *]\nmodel = acr39u", 2, "every USB device" },
		{ "[reader *]\nmax-rate = 200", 2, "from 9600 bit/s" },
		{ "[reader *]\nmax-rate = 200 kB/s", 2, "bad rate" },
		{ "[reader *]\nmax-rate = 99999999999", 2, "bad rate" },
		{ "[access user 1]\n[daemon]", 1, "grants nothing" },
		{ "[access user 1]\nallow = watch, read", 2, "bad value 'read'" },
		{ "[access user 1]\nallow = all\nslots = ,", 3, "names no slot" },
		{ "[access user 1]\nslots = custmer\nallow = all", 2, "nor an alias" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct config_error error;

		assert_null(config_parse(cases[i].text, strlen(cases[i].text), &error));
		assert_contains(error.message, cases[i].words);
		assert_int_equal(error.line, cases[i].line);
	}
}

static void a_long_comment_is_fine_and_a_long_entry_is_never_cut(void **state)
{
	struct config_error error;
	char text[1024];

	install(text, snprintf(text, sizeof(text), "[daemon]\n# %900s\nidle-limit = 1", "x"));
	assert_int_equal(config_current()->idle_limit_ms, 1000);
	config_install(NULL);
	assert_null(config_parse(
		text, snprintf(text, sizeof(text), "[daemon]\nidle-limit = 1%900s", "ms"), &error));
	assert_contains(error.message, "a line has at most");
}

static void only_an_optional_file_may_be_missing(void **state)
{
	struct config_error error;
	struct config *config = config_load("/no/such/slotd.conf", true, &error);

	assert_non_null(config);
	config_free(config);
	assert_null(config_load("/no/such/slotd.conf", false, &error));
	assert_contains(error.message, "No such file");
	assert_null(config_load("/", true, &error));
	assert_contains(error.message, "directory");
	assert_null(config_load("/dev/zero", true, &error));
	assert_contains(error.message, "larger than 256 KiB");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_key_takes_effect),
		cmocka_unit_test(priority_model_rate_and_bridge_user_take_effect),
		cmocka_unit_test(an_unknown_account_is_noted_and_matches_nobody),
		cmocka_unit_test(twins_share_the_settings_of_their_id_but_get_no_alias),
		cmocka_unit_test(a_serial_number_names_a_reader_and_overrides_its_port),
		cmocka_unit_test(case_spaces_line_ends_and_encoding_change_nothing),
		cmocka_unit_test(mistakes_name_their_line_and_the_remedy),
		cmocka_unit_test(a_long_comment_is_fine_and_a_long_entry_is_never_cut),
		cmocka_unit_test(only_an_optional_file_may_be_missing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
