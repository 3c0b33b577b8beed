/* Builds errors from the daemon's replies and from local failures, and names their codes. */
#include "core/error.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "text.h"

const char *slotd_code_name(enum slotd_code code)
{
	static const struct {
		enum slotd_code code;
		const char *name;
	} names[] = {
		{ SLOTD_OK, "ok" },
		{ SLOTD_ERROR_INVALID, "invalid" },
		{ SLOTD_ERROR_VERSION, "version" },
		{ SLOTD_ERROR_NOT_SUPPORTED, "not_supported" },
		{ SLOTD_ERROR_DENIED, "denied" },
		{ SLOTD_ERROR_LIMIT, "limit" },
		{ SLOTD_ERROR_NO_READER, "no_reader" },
		{ SLOTD_ERROR_AMBIGUOUS, "ambiguous" },
		{ SLOTD_ERROR_NO_CARD, "no_card" },
		{ SLOTD_ERROR_CARD_CHANGED, "card_changed" },
		{ SLOTD_ERROR_CARD_RESET, "card_reset" },
		{ SLOTD_ERROR_CARD_MUTE, "card_mute" },
		{ SLOTD_ERROR_CARD_PROTOCOL, "card_protocol" },
		{ SLOTD_ERROR_READER, "reader" },
		{ SLOTD_ERROR_BUSY, "busy" },
		{ SLOTD_ERROR_EXCLUSIVE, "exclusive" },
		{ SLOTD_ERROR_TIMEOUT, "timeout" },
		{ SLOTD_ERROR_CANCELLED, "cancelled" },
		{ SLOTD_ERROR_TURN_LOST, "turn_lost" },
		{ SLOTD_ERROR_NO_TRANSACTION, "no_transaction" },
		{ SLOTD_ERROR_PROTOCOL_MISMATCH, "protocol_mismatch" },
		{ SLOTD_ERROR_UNEXPECTED_STATUS, "unexpected_status" },
		{ SLOTD_ERROR_SHUTDOWN, "shutdown" },
		{ SLOTD_ERROR_WRONG_CHIP, "wrong_chip" },
		{ SLOTD_ERROR_WRONG_CODE, "wrong_code" },
		{ SLOTD_ERROR_CARD_LOCKED, "card_locked" },
		{ SLOTD_ERROR_LAST_TRY, "last_try" },
		{ SLOTD_ERROR_IRREVERSIBLE, "irreversible" },
		{ SLOTD_ERROR_NOT_WRITTEN, "not_written" },
		{ SLOTD_ERROR_INSUFFICIENT_VALUE, "insufficient_value" },
		{ SLOTD_ERROR_PIN_NOT_ENTERED, "pin_not_entered" },
		{ SLOTD_ERROR_UNEXPECTED_DATA, "unexpected_data" },
		{ SLOTD_ERROR_UNREADABLE, "unreadable" },
		{ SLOTD_ERROR_NO_RECORD, "no_record" },
		{ SLOTD_ERROR_BAD_RECORD, "bad_record" },
		{ SLOTD_ERROR_FAILED, "failed" },
		{ SLOTD_ERROR_NO_DAEMON, "no_daemon" },
		{ SLOTD_ERROR_DISCONNECTED, "disconnected" },
		{ SLOTD_ERROR_UNRESPONSIVE, "unresponsive" },
		{ SLOTD_ERROR_BAD_REPLY, "bad_reply" },
		{ SLOTD_ERROR_STALE, "stale" },
	};

	for (size_t i = 0; i < sizeof(names) / sizeof(*names); i++)
		if (names[i].code == code)
			return names[i].name;
	return "unknown";
}

const char *slotd_outcome_name(enum slotd_outcome outcome)
{
	if (outcome == SLOTD_OUTCOME_NOT_SENT)
		return "not_sent";
	return outcome == SLOTD_OUTCOME_KNOWN ? "known" : "unknown";
}

enum slotd_code code_from_wire(Slotd__ErrorCode code)
{
	bool is_the_daemons = (int)code > 0 && (int)code < SLOTD_ERROR_FAILED;

	return is_the_daemons ? (enum slotd_code)code : SLOTD_ERROR_FAILED;
}

void error_setv(struct error *error, enum slotd_code code, const char *format, va_list arguments)
{
	char message[sizeof(error->message)];

	vsnprintf(message, sizeof(message), format, arguments);
	text_copy_printable(error->message, sizeof(error->message), message, strlen(message));
	error->reader_error[0] = '\0';
	error->public = (struct slotd_error){
		.code = code,
		.outcome = SLOTD_OUTCOME_NOT_SENT,
		.message = error->message,
		.reader_error = error->reader_error,
		.repeatable = true,
	};
}

void error_set(struct error *error, enum slotd_code code, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	error_setv(error, code, format, arguments);
	va_end(arguments);
}

void error_set_in_doubt(struct error *error, bool may_have_run)
{
	error->public.outcome = may_have_run ? SLOTD_OUTCOME_UNKNOWN : SLOTD_OUTCOME_NOT_SENT;
	error->public.repeatable = !may_have_run;
}

void error_set_no_memory(struct error *error)
{
	error_set(error, SLOTD_ERROR_LIMIT, "out of memory");
}

void error_set_from_wire(struct error *error, const Slotd__Error *wire)
{
	const Slotd__Holder *holder = wire->holder;
	enum slotd_code code = code_from_wire(wire->code);

	error_set(error, code, "%s", *wire->message ? wire->message : slotd_code_name(code));
	if (wire->outcome == SLOTD__OUTCOME__OUTCOME_KNOWN)
		error->public.outcome = SLOTD_OUTCOME_KNOWN;
	else if (wire->outcome != SLOTD__OUTCOME__OUTCOME_NOT_SENT)
		error->public.outcome = SLOTD_OUTCOME_UNKNOWN;
	error->public.repeatable = wire->repeatable;
	text_copy_printable(error->reader_error, sizeof(error->reader_error), wire->reader_error,
	                    strlen(wire->reader_error));
	if (!holder)
		return;
	text_copy_printable(error->program, sizeof(error->program), holder->program,
	                    strlen(holder->program));
	error->holder = (struct slotd_holder){ error->program, holder->pid, holder->uid,
		                               holder->elapsed_ms };
	error->public.holder = &error->holder;
}

void error_set_from_connect(struct error *error, int number, const char *path)
{
	switch (number) {
	case ENOENT:
	case ENOTDIR:
	case ECONNREFUSED:
		error_set(error, SLOTD_ERROR_NO_DAEMON,
		          "slotd is not running at %s; start it with 'systemctl start slotd', or "
		          "point SLOTD_SOCKET at its socket",
		          path);
		break;
	case EACCES:
	case EPERM:
		error_set(error, SLOTD_ERROR_DENIED,
		          "no permission to open %s; add this user to the group slotd "
		          "('usermod -aG slotd USER') and log in again",
		          path);
		break;
	case EAGAIN:
		error_set(error, SLOTD_ERROR_UNRESPONSIVE,
		          "slotd is not accepting connections at %s; see 'systemctl status slotd'",
		          path);
		break;
	case ENAMETOOLONG:
		error_set(error, SLOTD_ERROR_INVALID,
		          "the socket's path is longer than 107 bytes: %s", path);
		break;
	default:
		/* Unlike strerror_r(), %m means the same in every C library. */
		errno = number;
		error_set(error, SLOTD_ERROR_FAILED, "cannot connect to slotd at %s: %m", path);
	}
}

void error_copy(struct error *to, const struct error *from)
{
	*to = *from;
	to->public.message = to->message;
	to->public.reader_error = to->reader_error;
	to->public.holder = from->public.holder ? &to->holder : NULL;
	to->holder.program = to->program;
}

const struct slotd_error *error_get(const struct error *error)
{
	return error->public.code == SLOTD_OK ? NULL : &error->public;
}
