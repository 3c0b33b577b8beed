/* The turn policy, as tables of cases. */
#include "../../support.h"
#include "base/list.h"
#include "turn/policy.h"

#define CHECK_TABLE(cases, verdict)                                                                \
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)                                             \
		if ((verdict) != (cases)[i].expected)                                              \
	fail_msg("wrong verdict for: %s", (cases)[i].name)

static void waiters(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		struct waiter_facts facts;
	} cases[] = {
		{ "a free slot", VERDICT_GRANT, { .first = true } },
		{ "a turn that comes at the deadline",
		  VERDICT_GRANT,
		  { .first = true, .out_of_time = true } },
		{ "a transaction ahead", VERDICT_WAIT, { .transaction_ahead = true } },
		{ "no_wait behind a lone request", VERDICT_WAIT, { .no_wait = true } },
		{ "no_wait behind a transaction",
		  VERDICT_REFUSE_BUSY,
		  { .no_wait = true, .transaction_ahead = true } },
		{ "the end of the wait", VERDICT_REFUSE_BUSY, { .out_of_time = true } },
		{ "another's exclusive slot",
		  VERDICT_REFUSE_EXCLUSIVE,
		  { .first = true, .excluded = true } },
	};

	CHECK_TABLE(cases, policy_judge_waiter(cases[i].facts));
}

static enum verdict judge_holder(struct holder_facts facts, uint64_t expected_ms)
{
	enum verdict verdict;
	uint64_t ms;

	facts.idle_limit_ms = 60000;
	facts.hold_limit_ms = 600000;
	verdict = policy_judge_holder(facts, &ms);
	assert_int_equal(ms, expected_ms);
	return verdict;
}

static void holders(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		uint64_t ms;
		struct holder_facts facts;
	} cases[] = {
		{ "nobody waits",
		  VERDICT_KEEP,
		  NEVER,
		  { .idle = true, .idle_ms = 900000, .held_ms = 900000 } },
		{ "just within the idle limit",
		  VERDICT_KEEP,
		  1,
		  { .others_wait = true, .idle = true, .idle_ms = 59999 } },
		{ "at the idle limit",
		  VERDICT_EVICT_IDLE,
		  60000,
		  { .others_wait = true, .idle = true, .idle_ms = 60000 } },
		{ "back at work after a long pause",
		  VERDICT_KEEP,
		  500000,
		  { .others_wait = true, .idle_ms = 90000, .held_ms = 100000 } },
		{ "just within the hold limit",
		  VERDICT_KEEP,
		  1,
		  { .others_wait = true, .idle = true, .held_ms = 599999 } },
		{ "at the hold limit",
		  VERDICT_EVICT_OVERSTAYED,
		  600000,
		  { .others_wait = true, .held_ms = 600000 } },
	};

	CHECK_TABLE(cases, judge_holder(cases[i].facts, cases[i].ms));
}

static void attachments(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		struct attach_facts facts;
	} cases[] = {
		{ "exclusive and alone", VERDICT_GRANT, { .wants_exclusive = true } },
		{ "shared beside shared",
		  VERDICT_GRANT,
		  { .others_attached = true, .protocol_in_use = true } },
		{ "exclusive beside shared",
		  VERDICT_REFUSE_EXCLUSIVE,
		  { .wants_exclusive = true, .others_attached = true } },
		{ "shared beside exclusive",
		  VERDICT_REFUSE_EXCLUSIVE,
		  { .others_attached = true, .other_is_exclusive = true } },
		{ "a protocol that nobody uses",
		  VERDICT_GRANT,
		  { .others_attached = true, .changes_protocol = true } },
		{ "a protocol in use",
		  VERDICT_REFUSE_PROTOCOL,
		  { .others_attached = true, .changes_protocol = true, .protocol_in_use = true } },
	};

	CHECK_TABLE(cases, policy_judge_attach(cases[i].facts));
}

static void releases(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		struct release_facts facts;
	} cases[] = {
		{ "an End", VERDICT_KEEP, { .met_card = true, .orderly = true } },
		{ "an End after a code",
		  VERDICT_RESET,
		  { .met_card = true, .orderly = true, .code_presented = true } },
		{ "a holder's death", VERDICT_RESET, { .met_card = true } },
		{ "a waiter's death", VERDICT_KEEP, { .code_presented = true } },
	};

	CHECK_TABLE(cases, policy_judge_release(cases[i].facts));
}

static void uses(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		struct use_facts facts;
	} cases[] = {
		{ "another user's command after a PIN",
		  VERDICT_RESET,
		  { .sends_commands = true, .secret_presented = true, .other_user = true } },
		{ "another user's Begin after a PIN",
		  VERDICT_RESET,
		  { .commands_follow = true, .secret_presented = true, .other_user = true } },
		{ "another user's look after a PIN",
		  VERDICT_KEEP,
		  { .secret_presented = true, .other_user = true } },
		{ "the same user's command",
		  VERDICT_KEEP,
		  { .sends_commands = true, .secret_presented = true } },
		{ "no PIN", VERDICT_KEEP, { .sends_commands = true, .other_user = true } },
		{ "a shared SAM",
		  VERDICT_KEEP,
		  { .sends_commands = true,
		    .secret_presented = true,
		    .other_user = true,
		    .users_share_secrets = true } },
	};

	CHECK_TABLE(cases, policy_judge_use(cases[i].facts));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(waiters),     cmocka_unit_test(holders),
		cmocka_unit_test(attachments), cmocka_unit_test(releases),
		cmocka_unit_test(uses),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
