/* Why something failed, and what became of the card command. slotd.proto explains the codes. */
#pragma once

#include <stdarg.h>

#define ERROR_CODES(X)                                                                             \
	X(INVALID, "invalid")                                                                      \
	X(VERSION, "version")                                                                      \
	X(NOT_SUPPORTED, "not_supported")                                                          \
	X(DENIED, "denied")                                                                        \
	X(LIMIT, "limit")                                                                          \
	X(NO_READER, "no_reader")                                                                  \
	X(AMBIGUOUS, "ambiguous")                                                                  \
	X(NO_CARD, "no_card")                                                                      \
	X(CARD_CHANGED, "card_changed")                                                            \
	X(CARD_RESET, "card_reset")                                                                \
	X(CARD_MUTE, "card_mute")                                                                  \
	X(CARD_PROTOCOL, "card_protocol")                                                          \
	X(READER, "reader")                                                                        \
	X(BUSY, "busy")                                                                            \
	X(EXCLUSIVE, "exclusive")                                                                  \
	X(TIMEOUT, "timeout")                                                                      \
	X(CANCELLED, "cancelled")                                                                  \
	X(TURN_LOST, "turn_lost")                                                                  \
	X(NO_TRANSACTION, "no_transaction")                                                        \
	X(PROTOCOL_MISMATCH, "protocol_mismatch")                                                  \
	X(UNEXPECTED_STATUS, "unexpected_status")                                                  \
	X(SHUTDOWN, "shutdown")                                                                    \
	X(WRONG_CHIP, "wrong_chip")                                                                \
	X(WRONG_CODE, "wrong_code")                                                                \
	X(CARD_LOCKED, "card_locked")                                                              \
	X(LAST_TRY, "last_try")                                                                    \
	X(IRREVERSIBLE, "irreversible")                                                            \
	X(NOT_WRITTEN, "not_written")                                                              \
	X(INSUFFICIENT_VALUE, "insufficient_value")                                                \
	X(PIN_NOT_ENTERED, "pin_not_entered")                                                      \
	X(UNEXPECTED_DATA, "unexpected_data")                                                      \
	X(UNREADABLE, "unreadable")                                                                \
	X(NO_RECORD, "no_record")                                                                  \
	X(BAD_RECORD, "bad_record")

#define ERROR_ENUMERATOR(name, label) ERROR_##name,

enum error {
	ERROR_NONE,
	ERROR_CODES(ERROR_ENUMERATOR) ERROR_COUNT
};

enum outcome {
	OUTCOME_NOT_SENT,
	OUTCOME_UNKNOWN,
	OUTCOME_KNOWN,
};

#define FAILURE_MESSAGE_SIZE 256

/* All zero means success. */
struct failure {
	enum error code;
	enum outcome outcome;
	const char *reader_error; /* static, or NULL */
	char message[FAILURE_MESSAGE_SIZE];
};

/* Sets the code and the message, which must hold no secret. The outcome stays as it is. */
void failure_set(struct failure *failure, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
void failure_set_list(struct failure *failure, enum error code, const char *format, va_list list)
	__attribute__((format(printf, 3, 0)));

const char *error_label(enum error code);
