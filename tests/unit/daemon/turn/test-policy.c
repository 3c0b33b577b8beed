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
		{ "a free slot", VERDICT_GRANT, { .next = true } },
		{ "a turn that comes at the deadline",
		  VERDICT_GRANT,
		  { .next = true, .out_of_time = true } },
		{ "a transaction ahead", VERDICT_WAIT, { .transaction_ahead = true } },
		{ "no_wait behind a lone request", VERDICT_WAIT, { .no_wait = true } },
		{ "no_wait behind a transaction",
		  VERDICT_REFUSE_BUSY,
		  { .no_wait = true, .transaction_ahead = true } },
		{ "the end of the wait", VERDICT_REFUSE_BUSY, { .out_of_time = true } },
		{ "another's exclusive slot",
		  VERDICT_REFUSE_EXCLUSIVE,
		  { .next = true, .excluded = true } },
		{ "a look at a free slot", VERDICT_GRANT, { .next = true, .answer_known = true } },
		{ "a look behind a lone request", VERDICT_WAIT, { .answer_known = true } },
		{ "a look behind a transaction",
		  VERDICT_ANSWER,
		  { .answer_known = true, .transaction_ahead = true } },
		{ "a look at an exclusive slot",
		  VERDICT_ANSWER,
		  { .next = true, .answer_known = true, .excluded = true } },
		{ "a look with no_wait",
		  VERDICT_REFUSE_BUSY,
		  { .answer_known = true, .transaction_ahead = true, .no_wait = true } },
		{ "a new turn while draining",
		  VERDICT_REFUSE_SHUTDOWN,
		  { .next = true, .draining = true } },
		{ "a payment's SAM while draining",
		  VERDICT_GRANT,
		  { .next = true, .draining = true, .in_progress = true } },
	};

	CHECK_TABLE(cases, policy_judge_waiter(cases[i].facts));
}

static void passing(void **state)
{
	static const struct {
		const char *name;
		enum verdict expected;
		struct passing_facts facts;
	} cases[] = {
		{ "an older holder", VERDICT_GRANT, { .held_is_older = true } },
		{ "a holder that came first by priority",
		  VERDICT_GRANT,
		  { .held_is_wanted = true } },
		{ "a holder that has passed already",
		  VERDICT_WAIT,
		  { .held_is_wanted = true, .held_has_passed = true } },
		{ "that holder's lone request",
		  VERDICT_GRANT,
		  { .lone = true, .held_is_wanted = true, .held_has_passed = true } },
		{ "a newcomer", VERDICT_WAIT, { 0 } },
	};

	CHECK_TABLE(cases, policy_judge_passing(cases[i].facts));
}

static enum verdict judge_holder(struct holder_facts facts, uint64_t expected_ms)
{
	enum verdict verdict;
	uint64_t ms;

	facts.priority = PRIORITY_NORMAL;
	facts.card_ms = facts.card_ms ? facts.card_ms : NEVER;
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
		  { .waiter_priority = PRIORITY_NORMAL, .idle = true, .idle_ms = 59999 } },
		{ "at the idle limit",
		  VERDICT_EVICT_IDLE,
		  60000,
		  { .waiter_priority = PRIORITY_NORMAL, .idle = true, .idle_ms = 60000 } },
		{ "back at work after a long pause",
		  VERDICT_KEEP,
		  500000,
		  { .waiter_priority = PRIORITY_NORMAL, .idle_ms = 90000, .held_ms = 100000 } },
		{ "just within the hold limit",
		  VERDICT_KEEP,
		  1,
		  { .waiter_priority = PRIORITY_NORMAL, .idle = true, .held_ms = 599999 } },
		{ "at the hold limit",
		  VERDICT_EVICT_OVERSTAYED,
		  600000,
		  { .waiter_priority = PRIORITY_NORMAL, .held_ms = 600000 } },
		{ "a lower priority waits",
		  VERDICT_KEEP,
		  NEVER,
		  { .waiter_priority = PRIORITY_LOW,
		    .idle = true,
		    .idle_ms = 900000,
		    .held_ms = 900000 } },
		{ "a higher priority has just come",
		  VERDICT_KEEP,
		  1500,
		  { .waiter_priority = PRIORITY_HIGH, .idle = true, .idle_ms = 500 } },
		{ "a higher priority and an idler",
		  VERDICT_EVICT_OUTRANKED,
		  2000,
		  { .waiter_priority = PRIORITY_HIGH, .idle = true, .idle_ms = 2000 } },
		{ "a higher priority and a worker",
		  VERDICT_KEEP,
		  600000,
		  { .waiter_priority = PRIORITY_HIGH, .idle_ms = 5000 } },
		{ "no customer yet",
		  VERDICT_KEEP,
		  NEVER,
		  { .waiter_priority = PRIORITY_NORMAL,
		    .slot_empty = true,
		    .idle = true,
		    .idle_ms = 900000,
		    .held_ms = 900000 } },
		{ "a customer at last",
		  VERDICT_KEEP,
		  59000,
		  { .waiter_priority = PRIORITY_NORMAL,
		    .idle = true,
		    .idle_ms = 900000,
		    .held_ms = 900000,
		    .card_ms = 1000 } },
		{ "a higher priority and an empty slot",
		  VERDICT_EVICT_OUTRANKED,
		  2000,
		  { .waiter_priority = PRIORITY_HIGH,
		    .slot_empty = true,
		    .idle = true,
		    .idle_ms = 2000 } },
	};

	CHECK_TABLE(cases, judge_holder(cases[i].facts, cases[i].ms));
}

/* The timer that KEEP asks for must end exactly when the verdict changes. */
static void a_holder_keeps_its_turn_as_long_as_it_is_told(void **state)
{
	for (unsigned round = 0; round < 20000; round++) {
		struct holder_facts facts = {
			.priority = PRIORITY_LOW + random_below(3),
			.waiter_priority = random_below(4),
			.idle = random_below(2),
			.slot_empty = random_below(4) == 0,
			.idle_ms = random_below(3000),
			.held_ms = random_below(9000),
			.card_ms = random_below(9000),
			.idle_limit_ms = 1 + random_below(4000),
			.hold_limit_ms = 1 + random_below(9000),
		};
		uint64_t ms, unused;

		if (policy_judge_holder(facts, &ms) != VERDICT_KEEP) {
			assert_true(facts.waiter_priority >= facts.priority);
			continue;
		}
		for (unsigned late = 0; late < 2; late++) {
			uint64_t passed = ms == NEVER ? UINT32_MAX : ms - 1 + late;
			struct holder_facts then = facts;

			then.idle_ms += passed;
			then.held_ms += passed;
			then.card_ms += passed;
			assert_int_equal(policy_judge_holder(then, &unused) == VERDICT_KEEP,
			                 ms == NEVER || !late);
		}
	}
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
		{ "the death of a holder that sent nothing",
		  VERDICT_KEEP,
		  { .met_card = true, .others_command = true } },
		{ "a death in a lone command", VERDICT_RESET, { .met_card = true, .lone = true } },
		{ "the same amid another's session",
		  VERDICT_KEEP,
		  { .met_card = true, .lone = true, .others_secret = true } },
		{ "a transaction's death after another's PIN",
		  VERDICT_RESET,
		  { .met_card = true, .others_secret = true } },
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
		cmocka_unit_test(waiters),
		cmocka_unit_test(holders),
		cmocka_unit_test(attachments),
		cmocka_unit_test(releases),
		cmocka_unit_test(uses),
		cmocka_unit_test(passing),
		cmocka_unit_test(a_holder_keeps_its_turn_as_long_as_it_is_told),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
