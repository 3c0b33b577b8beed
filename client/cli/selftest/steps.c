/* Ends a step of the self-test: on the screen, in the JSON result and in the report. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "output.h"
#include "selftest/selftest.h"

static void step_record(struct selftest *test, const char *step, enum verdict verdict,
                        enum symptom cause, const char *remedy, const char *message)
{
	static const char *const verdicts[] = { "pass", "fail", "skipped" };

	test->verdicts[verdict]++;
	memcpy(test->counts_before, test->traffic.counts, sizeof(test->counts_before));
	json_array_append_new(test->steps,
	                      json_pack("{ss ss so ss? ss?}", "step", step, "result",
	                                verdicts[verdict], "message", json_text(message), "cause",
	                                cause == SYMPTOM_NONE ? NULL : symptom_name(cause),
	                                "remedy", remedy));
	report_note(&test->report, "step", "%s %s: %s", verdicts[verdict], step, message);
	if (remedy)
		report_note(&test->report, "remedy", "%s", remedy);
	if (test->cli->json)
		return;
	printf("%-8s %-11s %s\n", verdicts[verdict], step, message);
	if (remedy)
		printf("%-8s %-11s %s\n", "", "  remedy:", remedy);
	fflush(stdout);
}

void step_end(struct selftest *test, const char *step, enum verdict verdict, const char *remedy,
              const char *format, ...)
{
	AUTO_STRING message = NULL;
	va_list arguments;

	va_start(arguments, format);
	message = string_format_printable(format, arguments);
	va_end(arguments);
	step_record(test, step, verdict, SYMPTOM_NONE, remedy, message);
}

void step_fail(struct selftest *test, const char *step, enum symptom symptom, const char *format,
               ...)
{
	enum symptom seen = traffic_cause(&test->traffic, test->counts_before);
	enum symptom cause = seen < symptom ? seen : symptom;
	AUTO_STRING message = NULL;
	va_list arguments;

	va_start(arguments, format);
	message = string_format_printable(format, arguments);
	va_end(arguments);
	step_record(test, step, VERDICT_FAIL, cause, symptom_remedy(cause), message);
}

bool step_fail_on(struct selftest *test, const char *step, const struct slotd_error *error)
{
	if (error->code == SLOTD_ERROR_CANCELLED) {
		step_skip(test, step, "interrupted");
		return false;
	}
	traffic_note_failure(&test->traffic, error->code);
	step_fail(test, step, symptom_of_error(error->code), "%s", error->message);
	return false;
}

bool step_call(struct selftest *test, const char *step, struct slotd_request *request)
{
	const struct slotd_error *error = cli_await(test->cli, request);

	return !error || step_fail_on(test, step, error);
}

bool selftest_has_stopped(const struct selftest *test)
{
	return test->verdicts[VERDICT_FAIL] > 0 || cli_interrupted();
}

bool step_skip_if_stopped(struct selftest *test, const char *step)
{
	if (!selftest_has_stopped(test))
		return false;
	step_skip(test, step, "%s", cli_interrupted() ? "interrupted" : "an earlier step failed");
	return true;
}

void selftest_observe(struct selftest *test, enum inference inference, bool holds)
{
	if (!cli_interrupted() && test->findings[inference] != FINDING_CONTRADICTED)
		test->findings[inference] = holds ? FINDING_CONFIRMED : FINDING_CONTRADICTED;
}

bool selftest_has_feature(const struct selftest *test, const char *feature)
{
	const struct slotd_reader *reader = test->slot->reader;

	for (size_t i = 0; i < reader->feature_count; i++)
		if (strcmp(reader->features[i], feature) == 0)
			return true;
	return false;
}
