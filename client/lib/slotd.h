/* libslotd: the client library of slotd, the smart-card daemon. */
#pragma once

/*
 * Objects
 *   struct slotd          A connection to the daemon. It connects when first used, and again
 *                         after the daemon has restarted.
 *   struct slotd_slot     A handle on a slot. It is cheap and local, and holds the slot's name,
 *                         the bound card, the timeouts and the transaction.
 *   struct slotd_request  A call in progress, and then its result.
 *   Objects may be released in any order. Every destructor accepts NULL.
 *
 * Terms
 *   turn     A slot serves one client at a time. A turn is one request, or a whole transaction.
 *   card id  A number for the inserted card. It changes if the card may have been swapped.
 *   epoch    A counter that rises whenever a reset or a power-off clears the card's state.
 *   bound    A handle that is bound to a card id sends its commands to no other card.
 *   unsent   A request that fails "unsent" has not reached the card.
 *   SAM      A secure access module: a card that stays in the terminal.
 *
 * Calls
 *   slotd_X() blocks and returns SLOTD_OK or an error code; slotd_last_error() has the details. Any
 *   `ret` may be NULL. Otherwise it is always set, to NULL if there is no result, and the caller
 *   releases the result with slotd_result_free().
 *
 *   slotd_X_async() never blocks. It returns a request, or NULL if memory ran out, in which case
 *   nothing was sent. Every other failure is reported through the request. Both forms copy their
 *   arguments, and refuse flags that they do not know.
 *
 *   Every request completes exactly once and within a deadline. No card command is sent twice.
 *
 * Results
 *   Only the library allocates the structs below. Later versions add members at their ends and
 *   values to the enums, so never copy or embed a struct, and expect values that you do not know.
 *   Strings are UTF-8 and never NULL. Memory that held APDUs is wiped on release.
 *
 * Threads and processes
 *   The library starts no threads, touches no signals, raises no SIGPIPE, prints nothing and has no
 *   global state. One thread at a time may use a connection and the objects made from it. To share
 *   a connection, hold a lock of your own around every call, use the _async calls, and release the
 *   lock while you poll slotd_get_fd(). After fork(), see slotd_abandon() and slotd_inherit().
 */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct slotd;
struct slotd_slot;
struct slotd_request;
struct slotd_batch;

/* Wipes and releases the result of a blocking call, with all that it points to. */
void slotd_result_free(const void *result);

/* ---- Errors. A card's status word is an answer, not an error. ---- */

enum slotd_code {
	SLOTD_OK = 0,

	SLOTD_ERROR_INVALID = 1,             /* An argument or an APDU is malformed. */
	SLOTD_ERROR_VERSION = 2,             /* Library and daemon share no protocol version. */
	SLOTD_ERROR_NOT_SUPPORTED = 3,       /* The reader, card or daemon cannot do this. */
	SLOTD_ERROR_DENIED = 4,              /* Socket permissions or an access rule forbid it. */
	SLOTD_ERROR_LIMIT = 5,               /* Too large, too many, or out of memory. */
	SLOTD_ERROR_NO_READER = 6,           /* No such slot, or its reader has gone. */
	SLOTD_ERROR_AMBIGUOUS = 7,           /* Several slots or readers fit: name one. */
	SLOTD_ERROR_NO_CARD = 8,             /* The slot is empty, or the card was pulled. */
	SLOTD_ERROR_CARD_CHANGED = 9,        /* Another card is in the slot now. */
	SLOTD_ERROR_CARD_RESET = 10,         /* The card has lost its selected file and PIN. */
	SLOTD_ERROR_CARD_MUTE = 11,          /* The card does not answer. */
	SLOTD_ERROR_CARD_PROTOCOL = 12,      /* The card breaks ISO 7816-3. */
	SLOTD_ERROR_READER = 13,             /* The reader failed or broke its protocol. */
	SLOTD_ERROR_BUSY = 14,               /* The turn did not come in time. */
	SLOTD_ERROR_EXCLUSIVE = 15,          /* Exclusive use and another use conflict. */
	SLOTD_ERROR_TIMEOUT = 16,            /* The work, or the wait for a card, took too long. */
	SLOTD_ERROR_CANCELLED = 17,          /* See slotd_request_cancel() and slotd_close(). */
	SLOTD_ERROR_TURN_LOST = 18,          /* The transaction idled, overstayed or was evicted. */
	SLOTD_ERROR_NO_TRANSACTION = 19,     /* No such transaction is open. */
	SLOTD_ERROR_PROTOCOL_MISMATCH = 20,  /* The card does not run the protocol asked for. */
	SLOTD_ERROR_UNEXPECTED_STATUS = 21,  /* A batch stopped at a status word. */
	SLOTD_ERROR_SHUTDOWN = 22,           /* The daemon is stopping. */
	SLOTD_ERROR_WRONG_CHIP = 23,         /* The card is not the memory chip that was named. */
	SLOTD_ERROR_WRONG_CODE = 24,         /* The memory card refused the code; a try is spent. */
	SLOTD_ERROR_CARD_LOCKED = 25,        /* The memory card has no tries left. */
	SLOTD_ERROR_LAST_TRY = 26,           /* Spending the last try was not allowed. */
	SLOTD_ERROR_IRREVERSIBLE = 27,       /* A step that cannot be undone was not allowed. */
	SLOTD_ERROR_NOT_WRITTEN = 28,        /* The memory card ignored a write. */
	SLOTD_ERROR_INSUFFICIENT_VALUE = 29, /* The counter holds less than the debit. */
	SLOTD_ERROR_PIN_NOT_ENTERED = 30,    /* The entry at the PIN pad was not completed. */
	SLOTD_ERROR_UNEXPECTED_DATA = 31,    /* The memory card does not hold the expected data. */
	SLOTD_ERROR_UNREADABLE = 32,         /* The memory card hides the data without a code. */
	SLOTD_ERROR_NO_RECORD = 33,          /* The record's area is blank. */
	SLOTD_ERROR_BAD_RECORD = 34,         /* The area holds no valid record of that size. */

	/* The codes below come from the library itself, not from the daemon. */
	SLOTD_ERROR_FAILED = 1000,       /* Any other failure; see the message. */
	SLOTD_ERROR_NO_DAEMON = 1001,    /* Nothing listens on the socket. */
	SLOTD_ERROR_DISCONNECTED = 1002, /* The connection broke before the answer came. */
	SLOTD_ERROR_UNRESPONSIVE = 1003, /* See slotd_set_response_timeout(). */
	SLOTD_ERROR_BAD_REPLY = 1004,    /* The peer broke the wire protocol. */
	SLOTD_ERROR_STALE = 1005, /* The transaction or attachment ended with its connection. */
};

/* What became of the failed command. In a batch, that is the first APDU without a response. */
enum slotd_outcome {
	SLOTD_OUTCOME_UNKNOWN = 0,  /* The card may have run it. Find out before you repeat it. */
	SLOTD_OUTCOME_NOT_SENT = 1, /* The card did not run it, but may have run earlier ones. */
	SLOTD_OUTCOME_KNOWN = 2,    /* The card answered; error and result say what it did. */
};

/* A client that holds a slot or waits for it. */
struct slotd_holder {
	const char *program;
	uint32_t pid;
	uint32_t uid;
	uint64_t elapsed_ms;
};

struct slotd_error {
	enum slotd_code code;
	enum slotd_outcome outcome;
	const char *message;               /* For people: the cause and the remedy. */
	const char *reader_error;          /* The reader's error name ("ICC_MUTE"), or "". */
	const struct slotd_holder *holder; /* The client that is in the way, or NULL. */
	/*
	 * True if no part of the request reached the card. Check this member, not `outcome`, before
	 * you repeat a request.
	 */
	bool repeatable;
};

/* Stable names for logs and JSON, such as "no_card" and "not_sent", or else "unknown". */
const char *slotd_code_name(enum slotd_code code);
const char *slotd_outcome_name(enum slotd_outcome outcome);

/* ---- The connection ---- */

/*
 * Creates a connection object. It does no I/O, and returns NULL only if memory ran out. A NULL path
 * means $SLOTD_SOCKET (ignored in set-id programs), or else /run/slotd/slotd.sock. `program` is the
 * name that the log and waiting clients see; NULL means the process's own name.
 */
struct slotd *slotd_new(const char *socket_path, const char *program);

#define SLOTD_GROUPS_MAX 1024

/*
 * Like slotd_new(), for a bridge that connects once for each program that it serves. The daemon's
 * access rules, quotas and log then see that program instead of the bridge. Requests fail with
 * SLOTD_ERROR_DENIED unless the caller is root or the configured bridge-user. If the daemon is too
 * old for this, they fail unsent with SLOTD_ERROR_VERSION. Groups beyond SLOTD_GROUPS_MAX are left
 * out.
 */
struct slotd *slotd_new_on_behalf(const char *socket_path, const char *program, uint32_t pid,
                                  uint32_t uid, uint32_t gid, const uint32_t *groups,
                                  size_t group_count);

/*
 * Closes the connection without blocking. The daemon resets the cards that open transactions have
 * used. Unanswered requests complete with SLOTD_ERROR_CANCELLED, and their callbacks run. Slot
 * handles and requests must still be freed, and calls on such a handle fail at once.
 */
void slotd_close(struct slotd *slotd);

/*
 * Like slotd_close(), for a forked child. It runs no callback and leaves the parent's connection as
 * it is. Call it before you free the slot handles and requests. A child that calls exec() need not
 * call it.
 */
void slotd_abandon(struct slotd *slotd);

/*
 * Lets a forked child go on using the parent's connection, with its transactions and attachments.
 * The connection must have no subscription, trace or unanswered request. From then on, only one
 * process at a time may have requests on it. In the child, slotd_get_fd() returns a new descriptor.
 *
 * slotd_close() in the parent ends the connection for both processes. In the child, it leaves the
 * connection to the parent unless a request is unanswered. slotd_abandon() never ends the
 * connection for the other process.
 */
void slotd_inherit(struct slotd *slotd);

/* Connects now, to learn whether a daemon listens. It is optional, and waits for no answer. */
enum slotd_code slotd_connect(struct slotd *slotd);

/* One round trip to the daemon. */
enum slotd_code slotd_ping(struct slotd *slotd);
struct slotd_request *slotd_ping_async(struct slotd *slotd);

/*
 * Returns why the last blocking call or slotd_connect() failed, or NULL if it succeeded. The error
 * is valid until the next such call.
 */
const struct slotd_error *slotd_last_error(const struct slotd *slotd);

const char *slotd_get_socket_path(const struct slotd *slotd);

/* The version of the daemon that answered last, or "". Valid until the next dispatch. */
const char *slotd_get_daemon_version(const struct slotd *slotd);

/*
 * Guards against a daemon that hangs; all other timeouts are enforced by the daemon. If the daemon
 * owes an answer and stays silent for half of this time, the library pings it. If the silence lasts
 * the whole time, the library closes the connection, and requests fail with
 * SLOTD_ERROR_UNRESPONSIVE. A daemon that wakes up later starts none of those requests. 0 restores
 * the default of 10 s.
 */
void slotd_set_response_timeout(struct slotd *slotd, unsigned timeout_ms);

/*
 * The callback gets NULL when a daemon has accepted the connection. It gets the reason when the
 * connection is lost, or when a daemon refuses to renew the subscription. It is only for
 * information, as the library reconnects by itself.
 */
typedef void slotd_connection_fn(const struct slotd_error *error, void *data);
void slotd_set_connection_callback(struct slotd *slotd, slotd_connection_fn *callback, void *data);

/* ---- Event loops ----
 *
 * Call slotd_dispatch() when the descriptor is readable or the timeout has passed. Callbacks run
 * only in slotd_dispatch(), in blocking calls and in slotd_close(). A callback's arguments are
 * valid until it returns. A callback may call any function, destructors included. If it makes a
 * blocking call, later callbacks run inside that call.
 */

/*
 * Returns a descriptor to poll for reading (POLLIN, level-triggered). It also becomes readable when
 * there is room to send queued requests. It stays the same until slotd_close(), across
 * reconnections. Returns -1 and sets errno if the descriptor cannot be created.
 */
int slotd_get_fd(struct slotd *slotd);

/*
 * Returns the milliseconds until slotd_dispatch() is due even without input, or -1 for never. Any
 * other call may shorten this time, so ask again before each poll.
 */
int slotd_get_timeout(const struct slotd *slotd);

/* Does the work that is due, without blocking. A needless call is harmless. */
void slotd_dispatch(struct slotd *slotd);

/* Waits for work, a signal or the timeout (-1 for none), and then dispatches. */
void slotd_run_once(struct slotd *slotd, int timeout_ms);

/* ---- Requests ---- */

/* The card as a request left it. */
struct slotd_stamp {
	const char *slot;
	uint64_t card_id;
	uint32_t epoch;
	bool used_by_other; /* Another connection had the previous turn on this card. */
};

/* A request never completes inside the call that starts it, so there is time to set callbacks. */
typedef void slotd_done_fn(struct slotd_request *request, void *data);
typedef void slotd_progress_fn(uint32_t done, uint32_t total, void *data);
void slotd_request_set_callback(struct slotd_request *request, slotd_done_fn *callback, void *data);
void slotd_request_set_progress_callback(struct slotd_request *request, slotd_progress_fn *callback,
                                         void *data);

bool slotd_request_is_done(const struct slotd_request *request);

/* Blocks until the request is done, and returns its code. Its callback must not free it. */
enum slotd_code slotd_request_wait(struct slotd_request *request);

/* The request still completes: with SLOTD_ERROR_CANCELLED, or as usual if it is too late. */
void slotd_request_cancel(struct slotd_request *request);

/* Releases the request and its result. An unfinished request is cancelled, with no callback. */
void slotd_request_free(struct slotd_request *request);

/*
 * What a slotd_request_get_X() function returns is valid until slotd_request_free(). All of them
 * return NULL (or 0) while the request is not done, or if it has no such result.
 */
const struct slotd_error *slotd_request_get_error(const struct slotd_request *request);
const struct slotd_stamp *slotd_request_get_stamp(const struct slotd_request *request);

/*
 * Returns true if the request is done and has neither reached a card nor changed a reader. That
 * holds if it failed with a repeatable error, or if it only looked, waited or began a transaction.
 */
bool slotd_request_is_repeatable(const struct slotd_request *request);

/* ---- Readers, slots and cards ---- */

enum slotd_card_state {
	SLOTD_CARD_ABSENT = 0,
	SLOTD_CARD_INSERTED = 1,  /* Being powered up. Requests wait for that. */
	SLOTD_CARD_READY = 2,     /* Powered, with an ATR. */
	SLOTD_CARD_MUTE = 3,      /* Power-up failed. The next request tries again. */
	SLOTD_CARD_UNPOWERED = 4, /* The next request powers it up. */
};

enum slotd_protocol {
	SLOTD_PROTOCOL_UNSPECIFIED = 0,
	SLOTD_PROTOCOL_T0 = 1,
	SLOTD_PROTOCOL_T1 = 2,
};

struct slotd_reader {
	uint64_t id;      /* One for each USB interface; new each time the reader arrives. */
	const char *name; /* "ACS ACR40T ICC Reader" */
	const char *port; /* "1-1" */
	uint32_t vendor_id;
	uint32_t product_id;
	uint32_t device_version; /* bcdDevice */
	const char *manufacturer;
	const char *product;
	const char *serial;
	const char *interface_name;
	uint32_t interface_number;
	uint32_t bus;
	uint32_t address;
	uint32_t slot_count;
	uint32_t max_apdu_size;
	uint32_t max_message_size; /* dwMaxCCIDMessageLength */
	/*
	 * Any of "firmware", "capabilities", "leds", "buzzer", "voltage", "button", "memory-cards",
	 * "pin-verify" and "pin-modify".
	 */
	const char *const *features;
	size_t feature_count;
	const char *pcsc_name;    /* The name under pcscd, without the slot number at its end. */
	uint32_t display_columns; /* The size of a PIN pad's display. */
	uint32_t display_lines;
	uint32_t pin_conditions; /* What may end a PIN entry: 1 full length, 2 OK key, 4 timeout. */
};

struct slotd_slot_info {
	const char *name;                  /* "PORT/INDEX" */
	const char *alias;                 /* From the configuration, or "". */
	const struct slotd_reader *reader; /* Never NULL. */
	uint32_t index;
	bool sam; /* A socket for a secure access module. */

	enum slotd_card_state state;
	uint64_t card_id; /* New for each insertion or possible swap. Never reused; 0 if empty. */
	uint32_t epoch;   /* 1 at insertion. Rises with each reset or power-off. */
	const uint8_t *atr;
	size_t atr_size;
	enum slotd_protocol protocol;
	uint32_t bit_rate;   /* 0 where the reader does not tell. */
	bool memory_card;    /* The card has no real ATR, so the reader made one up. */
	const char *problem; /* Why the card is mute. */

	uint32_t card_changes; /* Insertions plus removals since the reader arrived. */
	uint32_t attachments;
	bool exclusive;
	uint64_t insertion_id; /* The first card_id. It stays until the card is seen to leave. */
	bool protocol_chosen;  /* A client has attached to the card since its last reset. */
	/* An alias that this slot does not get because another reader matches it too, or "". */
	const char *withheld_alias;
};

enum slotd_unusable_cause {
	SLOTD_UNUSABLE_UNSPECIFIED = 0,
	SLOTD_UNUSABLE_UNSUPPORTED = 1,
	SLOTD_UNUSABLE_IGNORED = 2,    /* The configuration says to ignore the reader. */
	SLOTD_UNUSABLE_PERMISSION = 3, /* The daemon may not open the device node. */
	SLOTD_UNUSABLE_IN_USE = 4,     /* Another process, such as pcscd, holds it. */
	SLOTD_UNUSABLE_FAILING = 5,    /* It does not answer. The daemon keeps trying. */
};

/* A reader that is plugged in but has no slots. */
struct slotd_unusable_reader {
	const struct slotd_reader *reader; /* Never NULL. */
	enum slotd_unusable_cause cause;
	const char *reason;
};

struct slotd_listing {
	const struct slotd_slot_info *const *slots;
	size_t slot_count;
	const struct slotd_unusable_reader *const *unusable;
	size_t unusable_count;
};

enum slotd_code slotd_list(struct slotd *slotd, const struct slotd_listing **ret);
struct slotd_request *slotd_list_async(struct slotd *slotd);
const struct slotd_listing *slotd_request_get_listing(const struct slotd_request *request);

/* ---- Slot handles ---- */

/*
 * Creates a handle. It does no I/O, and returns NULL only if memory ran out. `name` is a slot's
 * name or alias. A handle whose name is NULL or "" sends card commands to the slot of its bound
 * card, or else to the only slot that holds a card, SAM sockets aside. It sends reader commands to
 * the only reader. Any number of handles may name the same slot. They take turns as separate
 * programs would.
 */
struct slotd_slot *slotd_slot_new(struct slotd *slotd, const char *name);

/*
 * Cancels the handle's requests, and ends its trace, attachment and transaction. The card is reset
 * if the handle held it in a transaction or exclusively.
 */
void slotd_slot_free(struct slotd_slot *slot);

/*
 * Binds the handle to a card. Its card commands then fail unsent with SLOTD_ERROR_NO_CARD or
 * SLOTD_ERROR_CARD_CHANGED unless that card is in the slot, and with SLOTD_ERROR_CARD_RESET unless
 * the card still has that epoch. 0 turns either check off. When the handle itself asks for a reset,
 * its bound epoch is updated.
 */
void slotd_slot_bind(struct slotd_slot *slot, uint64_t card_id, uint32_t epoch);
uint64_t slotd_slot_get_card_id(const struct slotd_slot *slot);
uint32_t slotd_slot_get_epoch(const struct slotd_slot *slot);

#define SLOTD_TIMEOUT_DEFAULT (-1)              /* The daemon's setting, by default 30 s. */
#define SLOTD_TIMEOUT_MAX (24 * 60 * 60 * 1000) /* Higher values count as this one. */

/*
 * Sets the longest wait for a turn or a card. A request that gets no turn in that time fails with
 * SLOTD_ERROR_BUSY. 0 means not to wait for another's transaction, or for a card.
 */
void slotd_slot_set_wait_timeout(struct slotd_slot *slot, int timeout_ms);

/*
 * Sets the longest time that a request may run once its turn has come. By default, a request times
 * out when the card stops making progress.
 */
void slotd_slot_set_run_timeout(struct slotd_slot *slot, int timeout_ms);

/*
 * Returns the stamp of the handle's last request that had a turn on a card, or NULL. The stamp is
 * valid until the next dispatch.
 */
const struct slotd_stamp *slotd_slot_get_stamp(const struct slotd_slot *slot);

/*
 * Wait for the next card. The wait ignores any card that may still be the bound one, even if a
 * restart or a fault has given it a new id. Once slotd_wait_removal() has seen the bound card
 * leave, any card counts as the next.
 */
#define SLOTD_WAIT_NEXT (1u << 0)

/*
 * Waits for a card that answers, and binds the handle to its id. A handle without a name accepts
 * any slot but a SAM's. The reader need not be there yet. The wait fails with SLOTD_ERROR_TIMEOUT
 * if no card comes, and with SLOTD_ERROR_CARD_MUTE if the card does not answer.
 *
 * Once a daemon has answered on this connection, this wait and slotd_wait_removal() go on across
 * restarts of the daemon. If the daemon is still away at the deadline, they fail with the reason,
 * such as SLOTD_ERROR_NO_DAEMON.
 */
enum slotd_code slotd_wait_card(struct slotd_slot *slot, unsigned flags,
                                const struct slotd_slot_info **ret);
struct slotd_request *slotd_wait_card_async(struct slotd_slot *slot, unsigned flags);

/*
 * Describes the slot after the requests ahead of this one have run. It does not wait for another
 * client's transaction: it answers at once, or with a wait timeout of 0 fails with
 * SLOTD_ERROR_BUSY. It needs no card, leaves the card as it is, and neither checks nor changes the
 * handle's binding.
 */
enum slotd_code slotd_read_slot(struct slotd_slot *slot, const struct slotd_slot_info **ret);
struct slotd_request *slotd_read_slot_async(struct slotd_slot *slot);

/* The result of waiting for a card, reading a slot, beginning, resetting or attaching. */
const struct slotd_slot_info *slotd_request_get_slot_info(const struct slotd_request *request);

/*
 * Waits until the bound card has gone. An unbound handle waits for the card that is there now to
 * go. A card has gone when its slot was seen empty, or the reader reported a swap. A new card id
 * alone does not count. The handle stays bound.
 */
enum slotd_code slotd_wait_removal(struct slotd_slot *slot);
struct slotd_request *slotd_wait_removal_async(struct slotd_slot *slot);

/* ---- Card commands. Outside a transaction, each call is a turn of its own. ---- */

struct slotd_response {
	const uint8_t *data; /* Without the status word. Never NULL. */
	size_t size;
	uint16_t sw;
	bool no_status; /* A raw command got a one-byte answer, which is in `data`. `sw` is 0. */
};

struct slotd_responses {
	const struct slotd_response *const *responses;
	size_t count;
};

/* Fetch the rest after 61 xx, and repeat with the right Le after 6C xx. */
#define SLOTD_TRANSMIT_FOLLOW (1u << 0)
/* Allow commands that are not ISO APDUs, such as DESFire's, if the reader can carry them. */
#define SLOTD_TRANSMIT_RAW (1u << 1)

/* Sends one APDU (ISO 7816-4, short or extended). Any status word counts as success. */
enum slotd_code slotd_transmit(struct slotd_slot *slot, const void *apdu, size_t size,
                               unsigned flags, const struct slotd_response **ret);
struct slotd_request *slotd_transmit_async(struct slotd_slot *slot, const void *apdu, size_t size,
                                           unsigned flags);
const struct slotd_response *slotd_request_get_response(const struct slotd_request *request);

#define SLOTD_BATCH_MAX 256
#define SLOTD_EXPECT_MAX 16

/* Creates a list of APDUs that can be sent repeatedly. Returns NULL if memory ran out. */
struct slotd_batch *slotd_batch_new(void);
void slotd_batch_free(struct slotd_batch *batch);

/*
 * slotd_batch_add() appends a copy of an APDU. slotd_batch_expect() adds a status word that the
 * last APDU may answer; the bits in `ignore` are not compared. An APDU without expected status
 * words accepts any. If either call fails, the batch will never be sent, so it is enough to check
 * the result of slotd_transmit_batch().
 */
enum slotd_code slotd_batch_add(struct slotd_batch *batch, const void *apdu, size_t size);
enum slotd_code slotd_batch_expect(struct slotd_batch *batch, uint16_t sw, uint16_t ignore);

/*
 * Sends a batch in one turn. All APDUs are checked before any is sent. The batch stops after the
 * first unexpected status word, with SLOTD_ERROR_UNEXPECTED_STATUS. After an error, the result
 * holds the responses so far. If the connection broke, there is no result, and an unknown outcome
 * then applies to every APDU.
 */
enum slotd_code slotd_transmit_batch(struct slotd_slot *slot, const struct slotd_batch *batch,
                                     unsigned flags, const struct slotd_responses **ret);
struct slotd_request *slotd_transmit_batch_async(struct slotd_slot *slot,
                                                 const struct slotd_batch *batch, unsigned flags);
const struct slotd_responses *slotd_request_get_responses(const struct slotd_request *request);

enum slotd_disposition {
	SLOTD_LEAVE = 0,
	SLOTD_RESET = 1, /* Warm reset. */
	SLOTD_POWER_OFF = 2,
	SLOTD_POWER_CYCLE = 3, /* Cold reset. */
};

/*
 * Applies a disposition now. SLOTD_LEAVE only powers up a card that is off. If `protocol` names one
 * and the card offers both, the card runs that protocol until it leaves.
 */
enum slotd_code slotd_reset(struct slotd_slot *slot, enum slotd_disposition disposition,
                            enum slotd_protocol protocol, const struct slotd_slot_info **ret);
struct slotd_request *slotd_reset_async(struct slotd_slot *slot, enum slotd_disposition disposition,
                                        enum slotd_protocol protocol);

struct slotd_parameters {
	enum slotd_protocol protocol;
	const uint8_t *data; /* abProtocolDataStructure (CCID 1.1, 6.1.7) */
	size_t size;
};

/* Put the parameters back to the reader's defaults. The card is reset afterwards. */
#define SLOTD_PARAMETERS_RESET (1u << 0)

/* Reads the protocol parameters that the reader uses for the card. */
enum slotd_code slotd_read_parameters(struct slotd_slot *slot, unsigned flags,
                                      const struct slotd_parameters **ret);
struct slotd_request *slotd_read_parameters_async(struct slotd_slot *slot, unsigned flags);
const struct slotd_parameters *slotd_request_get_parameters(const struct slotd_request *request);

/* ---- PIN pads: the reader takes the PIN at its keypad. See docs/pin-pads.md. ---- */

enum slotd_pin_action {
	SLOTD_PIN_VERIFY = 0,
	SLOTD_PIN_CHANGE = 1, /* The present PIN, and the new one twice. */
	SLOTD_PIN_SET = 2,    /* Only the new one, twice. */
};

enum slotd_pin_format {
	SLOTD_PIN_EMV = 0, /* The 8-byte block of ISO 9564, format 2. */
	SLOTD_PIN_ASCII = 1,
	SLOTD_PIN_BCD = 2,
};

/*
 * Has the reader take a PIN, put it into the APDU and send that to the card. The APDU's data, if
 * any, is the padding of the PIN block, or of two equal blocks for SLOTD_PIN_CHANGE. A 0 for
 * `min_digits`, `max_digits` or `timeout_s` selects the default. The result is the card's response;
 * for a request, slotd_request_get_response() returns it. A timeout or a cancel at the keypad gives
 * SLOTD_ERROR_PIN_NOT_ENTERED, and the card keeps its session and its tries.
 */
enum slotd_code slotd_enter_pin(struct slotd_slot *slot, enum slotd_pin_action action,
                                enum slotd_pin_format format, const void *apdu, size_t size,
                                unsigned min_digits, unsigned max_digits, unsigned timeout_s,
                                const struct slotd_response **ret);
struct slotd_request *slotd_enter_pin_async(struct slotd_slot *slot, enum slotd_pin_action action,
                                            enum slotd_pin_format format, const void *apdu,
                                            size_t size, unsigned min_digits, unsigned max_digits,
                                            unsigned timeout_s);

/* Like slotd_enter_pin(), from PC/SC part 10's PIN_VERIFY or, with `modify`, PIN_MODIFY. */
enum slotd_code slotd_enter_pin_structure(struct slotd_slot *slot, bool modify,
                                          const void *structure, size_t size,
                                          const struct slotd_response **ret);
struct slotd_request *slotd_enter_pin_structure_async(struct slotd_slot *slot, bool modify,
                                                      const void *structure, size_t size);

/* ---- Transactions ---- */

#define SLOTD_BEGIN_ALLOW_EMPTY (1u << 0) /* Succeed without a card, and power none up. */
#define SLOTD_BEGIN_MAX 8

/*
 * Takes the slot's turn and keeps it for this handle until slotd_end(). Transactions do not nest.
 * You may start requests before slotd_begin_async() is done; if the begin fails, they fail unsent.
 * Once the card is pulled, the turn is lost (SLOTD_ERROR_TURN_LOST) or the connection is lost
 * (SLOTD_ERROR_STALE), the handle's commands fail unsent until slotd_end().
 */
enum slotd_code slotd_begin(struct slotd_slot *slot, unsigned flags,
                            const struct slotd_slot_info **ret);
struct slotd_request *slotd_begin_async(struct slotd_slot *slot, unsigned flags);

/*
 * Begins one transaction on 1 to SLOTD_BEGIN_MAX handles of one connection. The slots are taken in
 * one step, which cannot deadlock. Every handle but the first needs a name. The first handle's
 * timeouts apply, and the result describes its slot. With a count of 0, the _async call returns
 * NULL.
 */
enum slotd_code slotd_begin_many(struct slotd_slot *const *slots, size_t count, unsigned flags,
                                 const struct slotd_slot_info **ret);
struct slotd_request *slotd_begin_many_async(struct slotd_slot *const *slots, size_t count,
                                             unsigned flags);

/* Ends the transaction for all of its handles, even if the call fails. It cannot be cancelled. */
enum slotd_code slotd_end(struct slotd_slot *slot, enum slotd_disposition disposition);
struct slotd_request *slotd_end_async(struct slotd_slot *slot, enum slotd_disposition disposition);

bool slotd_slot_in_transaction(const struct slotd_slot *slot);

/* ---- Attachments: lasting use of a slot, as in PC/SC. Most programs need none. ---- */

#define SLOTD_ATTACH_ALLOW_EMPTY (1u << 0) /* Succeed without a card, and power none up. */
#define SLOTD_ATTACH_EXCLUSIVE (1u << 1)   /* Shut out other attachments and connections. */

/*
 * Applies the disposition, makes the card run `protocol` if one is named, and attaches the handle.
 * The call waits for a turn, except that a shared attachment which changes nothing does not wait
 * for another client's transaction. Success replaces the handle's earlier attachment. The handle's
 * binding is neither checked nor changed. If the connection is lost, the handle's commands fail
 * with SLOTD_ERROR_STALE until it attaches again or detaches.
 */
enum slotd_code slotd_attach(struct slotd_slot *slot, enum slotd_disposition disposition,
                             enum slotd_protocol protocol, unsigned flags,
                             const struct slotd_slot_info **ret);
struct slotd_request *slotd_attach_async(struct slotd_slot *slot,
                                         enum slotd_disposition disposition,
                                         enum slotd_protocol protocol, unsigned flags);

/*
 * Ends the attachment, even if the call fails. If the handle is bound, the disposition applies to
 * that card only.
 */
enum slotd_code slotd_detach(struct slotd_slot *slot, enum slotd_disposition disposition);
struct slotd_request *slotd_detach_async(struct slotd_slot *slot,
                                         enum slotd_disposition disposition);

/* ---- Events ---- */

enum slotd_event_type {
	SLOTD_EVENT_SLOT_STATE = 1,     /* No change: the slot as it is. */
	SLOTD_EVENT_EVENTS_LOST = 2,    /* Forget what you knew: state_count states follow. */
	SLOTD_EVENT_READER_ADDED = 3,   /* One for each of the reader's slots. */
	SLOTD_EVENT_READER_REMOVED = 4, /* Likewise, after CARD_REMOVED for its cards. */
	SLOTD_EVENT_CARD_INSERTED = 5,
	SLOTD_EVENT_CARD_READY = 6, /* The first good power-up of this card. */
	SLOTD_EVENT_CARD_MUTE = 7,
	SLOTD_EVENT_CARD_REMOVED = 8, /* slot->card_id is the card that left. */
	SLOTD_EVENT_CARD_RESET = 9,   /* Every later power-up. */
	SLOTD_EVENT_CARD_POWERED_OFF = 10,
	SLOTD_EVENT_BUTTON_PRESSED = 11, /* The daemon polls a button only for its subscribers. */
	SLOTD_EVENT_BUTTON_RELEASED = 12,
	SLOTD_EVENT_SHARING_CHANGED = 13, /* slot->attachments or slot->exclusive changed. */
	SLOTD_EVENT_READER_FAULT = 14,    /* Overcurrent, or a recovery; see `detail`. */
	/*
	 * A new card has given its ATR, and CARD_READY or CARD_MUTE will follow. This event comes
	 * only if the subscription names it, and repeats the last event's `seq`.
	 */
	SLOTD_EVENT_CARD_ANSWERED = 15,
};

struct slotd_event {
	uint64_t seq;
	uint64_t time_us; /* Since 1970, UTC. */
	enum slotd_event_type type;
	const struct slotd_slot_info *slot; /* After the change. NULL for EVENTS_LOST. */
	const char *detail;
	uint32_t state_count;
	/*
	 * Nobody saw the card move. With CARD_REMOVED and CARD_INSERTED, only its reader went or
	 * came. With CARD_POWERED_OFF, the card lost its power unexpectedly and has a new id.
	 */
	bool in_doubt;
};

/* A stable name such as "card_ready", or "unknown". */
const char *slotd_event_type_name(enum slotd_event_type type);

typedef void slotd_event_fn(const struct slotd_event *event, void *data);
void slotd_set_event_callback(struct slotd *slotd, slotd_event_fn *callback, void *data);

#define SLOTD_EVENT_BIT(type) (UINT64_C(1) << (type))
#define SLOTD_SUBSCRIBE_RESUME (1u << 0)
/* Have the daemon poll the readers now and then, in case one fails to report a card's move. */
#define SLOTD_SUBSCRIBE_CHECK_PRESENCE (1u << 1)

/*
 * Starts the connection's one subscription, or replaces it. `slots` is a NULL-terminated list of at
 * most 16 names or aliases, or NULL for all slots. `types` is a set of SLOTD_EVENT_BIT(), or 0 for
 * all types but CARD_ANSWERED. SLOT_STATE and EVENTS_LOST always come.
 *
 * The callback gets each slot's state before the call completes, and then every change in order.
 * With SLOTD_SUBSCRIBE_RESUME it gets the events after number `since` instead (0 for all since the
 * daemon started), or EVENTS_LOST if the daemon no longer has them.
 *
 * Once this call has succeeded, the library reconnects whenever the connection is lost, with pauses
 * that grow from 50 ms to 2 s, and resumes the subscription. A gap shows as EVENTS_LOST.
 */
enum slotd_code slotd_subscribe(struct slotd *slotd, const char *const *slots, uint64_t types,
                                unsigned flags, uint64_t since);
struct slotd_request *slotd_subscribe_async(struct slotd *slotd, const char *const *slots,
                                            uint64_t types, unsigned flags, uint64_t since);

/* Never blocks. No event is delivered afterwards. */
void slotd_unsubscribe(struct slotd *slotd);

/* ---- Memory cards ----
 *
 * Each call is one turn: the daemon selects the chip, presents the codes, does the work and reads
 * every change back. A code holds until the turn ends. docs/memory-cards.md has the chips' maps.
 */

enum slotd_zone_kind {
	SLOTD_ZONE_UNSPECIFIED = 0,
	SLOTD_ZONE_DATA = 1,
	SLOTD_ZONE_HEADER = 2,  /* The bytes by which readers and issuers identify the card. */
	SLOTD_ZONE_VALUE = 3,   /* A prepaid counter. */
	SLOTD_ZONE_TRIES = 4,   /* A counter of attempts. */
	SLOTD_ZONE_CODE = 5,    /* A secret. */
	SLOTD_ZONE_CONTROL = 6, /* Access rules, fuses, and cells whose meaning is not known. */
};

struct slotd_chip_zone {
	const char *name;
	enum slotd_zone_kind kind;
	uint32_t offset;
	uint32_t size;
};

struct slotd_chip_code {
	const char *name;
	uint32_t size;
	uint32_t max_tries;
};

struct slotd_chip {
	const char *name;   /* The part number in lower case: "sle4442". */
	uint32_t card_type; /* In the numbering of ACS's CCID readers, 1 to 9. */
	/*
	 * The size of the main memory. Zones beyond it form a configuration memory, and no read or
	 * write may span both.
	 */
	uint32_t size;
	uint32_t page_size;   /* The most that one write command carries. */
	uint32_t protectable; /* This many bytes from address 0 have a protection bit. */
	const struct slotd_chip_zone *const *zones;
	size_t zone_count;
	const struct slotd_chip_code *const *codes; /* The first is the default. */
	size_t code_count;
	const char *const *fuses;
	size_t fuse_count;
};

struct slotd_chips {
	const struct slotd_chip *const *chips;
	size_t count;
};

/* The chips that the daemon knows. */
enum slotd_code slotd_list_chips(struct slotd *slotd, const struct slotd_chips **ret);
struct slotd_request *slotd_list_chips_async(struct slotd *slotd);
const struct slotd_chips *slotd_request_get_chips(const struct slotd_request *request);

struct slotd_chip_identity {
	const uint8_t *atr;
	size_t atr_size;
	const char *const *candidates; /* The chips that the ATR fits. */
	size_t candidate_count;
	const char *explanation; /* For people: what the ATR tells, and what it cannot. */
};

/* Says what the card's ATR suggests, and sends the card nothing. */
enum slotd_code slotd_identify_chip(struct slotd_slot *slot,
                                    const struct slotd_chip_identity **ret);
struct slotd_request *slotd_identify_chip_async(struct slotd_slot *slot);
const struct slotd_chip_identity *
slotd_request_get_chip_identity(const struct slotd_request *request);

/* The caller allocates slotd_memory_code and slotd_memory, so these two structs never grow. */
struct slotd_memory_code {
	const char *name; /* One of the chip's codes, or NULL for its first. */
	const void *value;
	size_t size;
};

#define SLOTD_MEMORY_CODES_MAX 4

struct slotd_memory {
	const char *chip;                      /* In any letter case. */
	const struct slotd_memory_code *codes; /* Every call presents these codes, in order. */
	size_t code_count;
};

/*
 * Every memory call accepts the next two flags. A call that needs one and lacks it fails with
 * SLOTD_ERROR_IRREVERSIBLE or SLOTD_ERROR_LAST_TRY.
 */
#define SLOTD_MEMORY_IRREVERSIBLE (1u << 0) /* Allow steps that cannot be undone. */
#define SLOTD_MEMORY_LAST_TRY (1u << 1)     /* Allow spending a code's last try. */

#define SLOTD_MEMORY_REVEAL_CODES (1u << 2) /* Reading: give codes, not placeholders. */
#define SLOTD_MEMORY_CARRY (1u << 3)        /* Writing a counter stage: refill the next. */
#define SLOTD_MEMORY_BACKUP (1u << 4)       /* Writing a counter stage: use the backup bits. */
#define SLOTD_MEMORY_SECOND_KEY (1u << 5)   /* Authenticating a counter: use the second key. */
#define SLOTD_MEMORY_CHAINED (1u << 6)      /* Authenticating a counter: use chaining. */

/* Trust the chip's name over the card's ATR. Every memory call accepts this flag too. */
#define SLOTD_MEMORY_IGNORE_ATR (1u << 7)

enum slotd_memory_cause {
	SLOTD_CAUSE_UNSPECIFIED = 0,
	SLOTD_CAUSE_NO_CODE = 1,     /* The code that opens this address was not presented. */
	SLOTD_CAUSE_PROTECTED = 2,   /* A protection bit, a fuse or an access rule forbids it. */
	SLOTD_CAUSE_NEEDS_ERASE = 3, /* A bit would have to go from 0 to 1. */
	SLOTD_CAUSE_MISMATCH = 4,    /* The data reads back wrong: a worn card, or another chip. */
	SLOTD_CAUSE_INTERRUPTED = 5, /* The card was pulled, or the error gives the reason. */
};

struct slotd_memory_tries {
	const char *code;
	uint32_t left;
};

struct slotd_memory_fuse {
	const char *name;
	bool blown;
};

struct slotd_memory_value {
	uint32_t before; /* The value that this call found, after finishing any torn carry. */
	/* The value last read back. A card that was pulled mid-write holds `at_least` to `now`. */
	uint32_t now;
	uint32_t at_least;
};

enum slotd_record_update {
	SLOTD_UPDATE_NONE = 0,    /* The record is as it was. */
	SLOTD_UPDATE_UNKNOWN = 1, /* It has the old value or the new one. Read it to find out. */
	SLOTD_UPDATE_DONE = 2,    /* It has the new value, even if the call failed afterwards. */
};

struct slotd_memory_record {
	/* The number of the write that stored the result's `data`, or 0 without a valid record. */
	uint32_t sequence;
	uint32_t area_size; /* How many bytes from the offset the record takes. */
	enum slotd_record_update update;
};

/*
 * Once the daemon has accepted a call, this result comes even with an error, and shows how far the
 * call got.
 */
struct slotd_memory_result {
	uint32_t offset;
	const uint8_t *data; /* What was read, or the answer to an authentication. Never NULL. */
	size_t size;

	/* The first `done` bytes are as asked; the `uncertain` ones after them may be anything. */
	uint32_t done;
	uint32_t uncertain;
	uint32_t skipped; /* Bytes passed over to keep the card usable. */
	enum slotd_memory_cause cause;
	uint32_t bad_address; /* With a cause: the first address that was refused or not reached. */

	const struct slotd_memory_tries *const *tries; /* Only the counters that are known. */
	size_t tries_count;
	const struct slotd_memory_fuse *const *fuses;
	size_t fuse_count;
	const char *const *rules; /* For people: who may read and write the zones. */
	size_t rule_count;
	const struct slotd_memory_value *value;   /* NULL unless a prepaid counter was read. */
	const struct slotd_memory_record *record; /* NULL unless a record's area was read. */
};

const struct slotd_memory_result *
slotd_request_get_memory_result(const struct slotd_request *request);

/* After a read that covers the address, or an inspection: whether its protection bit is set. */
bool slotd_memory_is_protected(const struct slotd_memory_result *result, uint32_t address);
/* After a read: whether the byte is a placeholder, or what the chip shows in place of a secret. */
bool slotd_memory_is_hidden(const struct slotd_memory_result *result, uint32_t address);

/* Only presents the codes: SLOTD_OK, SLOTD_ERROR_WRONG_CODE or SLOTD_ERROR_CARD_LOCKED. */
enum slotd_code slotd_memory_present_code(struct slotd_slot *slot, const struct slotd_memory *card,
                                          unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_present_code_async(struct slotd_slot *slot,
                                                      const struct slotd_memory *card,
                                                      unsigned flags);

/* Reads the protection bits, tries, fuses and access rules, as far as the chip has them. */
enum slotd_code slotd_memory_inspect(struct slotd_slot *slot, const struct slotd_memory *card,
                                     unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_inspect_async(struct slotd_slot *slot,
                                                 const struct slotd_memory *card, unsigned flags);

/* A size of 0 reads to the end. */
enum slotd_code slotd_memory_read(struct slotd_slot *slot, const struct slotd_memory *card,
                                  uint32_t offset, uint32_t size, unsigned flags,
                                  const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_read_async(struct slotd_slot *slot,
                                              const struct slotd_memory *card, uint32_t offset,
                                              uint32_t size, unsigned flags);

/*
 * Writes the pages that differ. It counts as irreversible to change the header, or to write to a
 * zone other than data and header. A write of the whole chip's image skips those other zones.
 */
enum slotd_code slotd_memory_write(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *data, size_t size, unsigned flags,
                                   const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_write_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *data, size_t size, unsigned flags);

/*
 * Writes only if the range holds the `size` bytes of `expected`. Otherwise it fails with
 * SLOTD_ERROR_UNEXPECTED_DATA.
 */
enum slotd_code slotd_memory_write_if(struct slotd_slot *slot, const struct slotd_memory *card,
                                      uint32_t offset, const void *data, size_t size,
                                      const void *expected, unsigned flags,
                                      const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_write_if_async(struct slotd_slot *slot,
                                                  const struct slotd_memory *card, uint32_t offset,
                                                  const void *data, size_t size,
                                                  const void *expected, unsigned flags);

/*
 * A record stores a value of 1 to 255 bytes in such a way that a card which is pulled during a
 * write keeps the old value or the new one. This call puts the value into the result's `data`. A
 * blank area gives SLOTD_ERROR_NO_RECORD, and a damaged one SLOTD_ERROR_BAD_RECORD.
 */
enum slotd_code slotd_record_read(struct slotd_slot *slot, const struct slotd_memory *card,
                                  uint32_t offset, size_t size, unsigned flags,
                                  const struct slotd_memory_result **ret);
struct slotd_request *slotd_record_read_async(struct slotd_slot *slot,
                                              const struct slotd_memory *card, uint32_t offset,
                                              size_t size, unsigned flags);

/*
 * Writes a record, on two optional conditions. `expected` is NULL, or the `size` bytes that the
 * record must hold. `expected_sequence` is NULL, or points to the sequence number that the record
 * must have, where 0 stands for a blank area. If a condition does not hold, nothing is written, and
 * SLOTD_ERROR_UNEXPECTED_DATA comes with the record that is there. A call with `expected_sequence`
 * never takes effect twice, however often it is repeated.
 */
enum slotd_code slotd_record_write(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *value, size_t size,
                                   const void *expected, const uint32_t *expected_sequence,
                                   unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_record_write_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *value, size_t size, const void *expected,
                                               const uint32_t *expected_sequence, unsigned flags);

/* Makes bytes read-only. `expected` is NULL, or `size` bytes that the card must hold. */
enum slotd_code slotd_memory_protect(struct slotd_slot *slot, const struct slotd_memory *card,
                                     uint32_t offset, uint32_t size, const void *expected,
                                     unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_protect_async(struct slotd_slot *slot,
                                                 const struct slotd_memory *card, uint32_t offset,
                                                 uint32_t size, const void *expected,
                                                 unsigned flags);

/* Erases the 16-bit word at `offset`, or with a key the whole zone that holds it. */
enum slotd_code slotd_memory_erase(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t offset, const void *key, size_t key_size,
                                   unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_erase_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t offset,
                                               const void *key, size_t key_size, unsigned flags);

/*
 * Changes a code. The old code must have been presented. The daemon presents the new code
 * afterwards, to prove that the card took it.
 */
enum slotd_code slotd_memory_change_code(struct slotd_slot *slot, const struct slotd_memory *card,
                                         const struct slotd_memory_code *new_code, unsigned flags,
                                         const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_change_code_async(struct slotd_slot *slot,
                                                     const struct slotd_memory *card,
                                                     const struct slotd_memory_code *new_code,
                                                     unsigned flags);

enum slotd_code slotd_memory_blow_fuse(struct slotd_slot *slot, const struct slotd_memory *card,
                                       const char *fuse, unsigned flags,
                                       const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_blow_fuse_async(struct slotd_slot *slot,
                                                   const struct slotd_memory *card,
                                                   const char *fuse, unsigned flags);

/*
 * Authenticates with values that were computed elsewhere, such as in a SAM. To have the daemon
 * compute them, present the code "seed" instead. An AT88SC153 or AT88SC1608 takes a challenge, a
 * proof or both, and answers a proof with its cryptogram. A counter chip takes a challenge and
 * `clocks` (0 for the usual 160), and answers with a certificate.
 */
enum slotd_code slotd_memory_authenticate(struct slotd_slot *slot, const struct slotd_memory *card,
                                          const void *challenge, size_t challenge_size,
                                          const void *proof, size_t proof_size, unsigned clocks,
                                          unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_authenticate_async(struct slotd_slot *slot,
                                                      const struct slotd_memory *card,
                                                      const void *challenge, size_t challenge_size,
                                                      const void *proof, size_t proof_size,
                                                      unsigned clocks, unsigned flags);

#define SLOTD_COUNTER_STAGES 5

/*
 * Takes exactly `amount` from a prepaid counter, or else refuses. An amount of 0 only reads the
 * counter. `weights` has the worth of a step in each of the SLOTD_COUNTER_STAGES stages, or is NULL
 * for 4096, 512, 64, 8, 1. If `start_value` is not 0, the call takes only what is still missing to
 * reach `start_value - amount`, so the same call can be repeated after any failure.
 */
enum slotd_code slotd_memory_debit(struct slotd_slot *slot, const struct slotd_memory *card,
                                   uint32_t amount, uint32_t start_value, const uint32_t *weights,
                                   unsigned flags, const struct slotd_memory_result **ret);
struct slotd_request *slotd_memory_debit_async(struct slotd_slot *slot,
                                               const struct slotd_memory *card, uint32_t amount,
                                               uint32_t start_value, const uint32_t *weights,
                                               unsigned flags);

/* ---- Reader commands ----
 *
 * These commands go to the reader of the handle's slot, whatever card is bound. A command that the
 * reader's model lacks fails with SLOTD_ERROR_NOT_SUPPORTED and sends nothing.
 */

/* The answer to ACS's GET_READER_INFORMATION. */
struct slotd_reader_capabilities {
	uint32_t max_command;  /* MAX_C */
	uint32_t max_response; /* MAX_R */
	const uint32_t *card_types;
	size_t card_type_count;
	uint32_t selected_type;
	bool card_present;
	bool card_powered;
};

struct slotd_reader_info {
	const struct slotd_reader *reader;                    /* Never NULL. */
	const char *firmware;                                 /* "" if the reader does not tell. */
	const struct slotd_reader_capabilities *capabilities; /* NULL if it does not tell. */
};

enum slotd_code slotd_reader_describe(struct slotd_slot *slot,
                                      const struct slotd_reader_info **ret);
struct slotd_request *slotd_reader_describe_async(struct slotd_slot *slot);
const struct slotd_reader_info *slotd_request_get_reader_info(const struct slotd_request *request);

#define SLOTD_LED_GREEN (1u << 0)
#define SLOTD_LED_RED (1u << 1)
#define SLOTD_LED_BLUE (1u << 2)

/* Lights these LEDs and puts out the others. */
enum slotd_code slotd_reader_set_leds(struct slotd_slot *slot, unsigned leds);
struct slotd_request *slotd_reader_set_leds_async(struct slotd_slot *slot, unsigned leds);

#define SLOTD_BEEP_STOP (1u << 0) /* Silence the buzzer instead. */

/* Sounds the buzzer for a second. */
enum slotd_code slotd_reader_beep(struct slotd_slot *slot, unsigned flags);
struct slotd_request *slotd_reader_beep_async(struct slotd_slot *slot, unsigned flags);

enum slotd_voltage {
	SLOTD_VOLTAGE_UNSPECIFIED = 0,
	SLOTD_VOLTAGE_RISING = 1, /* 1.8 V, 3 V, 5 V */
	SLOTD_VOLTAGE_5V = 2,
	SLOTD_VOLTAGE_3V = 3,
	SLOTD_VOLTAGE_1V8 = 4,
	SLOTD_VOLTAGE_FALLING = 5, /* 5 V, 3 V, 1.8 V */
};

/* Sets the order in which the reader tries voltages, or with UNSPECIFIED only reads it. */
enum slotd_code slotd_reader_voltage(struct slotd_slot *slot, enum slotd_voltage sequence,
                                     enum slotd_voltage *ret);
struct slotd_request *slotd_reader_voltage_async(struct slotd_slot *slot,
                                                 enum slotd_voltage sequence);
enum slotd_voltage slotd_request_get_voltage(const struct slotd_request *request);

enum slotd_button_mode {
	SLOTD_BUTTON_UNSPECIFIED = 0,
	SLOTD_BUTTON_EVENTS = 1,  /* A press gives button events. */
	SLOTD_BUTTON_REMOVAL = 2, /* A press looks like a card removal. */
	SLOTD_BUTTON_OFF = 3,
};

/* Sets what the button does, or with UNSPECIFIED only reads it. */
enum slotd_code slotd_reader_button(struct slotd_slot *slot, enum slotd_button_mode mode,
                                    enum slotd_button_mode *ret);
struct slotd_request *slotd_reader_button_async(struct slotd_slot *slot,
                                                enum slotd_button_mode mode);
enum slotd_button_mode slotd_request_get_button_mode(const struct slotd_request *request);

struct slotd_bytes {
	const uint8_t *data; /* Never NULL. */
	size_t size;
};

/* Sends a vendor command (PC_to_RDR_Escape). It takes a turn. */
enum slotd_code slotd_reader_escape(struct slotd_slot *slot, const void *command, size_t size,
                                    const struct slotd_bytes **ret);
struct slotd_request *slotd_reader_escape_async(struct slotd_slot *slot, const void *command,
                                                size_t size);
const struct slotd_bytes *slotd_request_get_bytes(const struct slotd_request *request);

/* ---- For operators ---- */

struct slotd_slot_status {
	const struct slotd_slot_info *slot;        /* Never NULL. */
	const struct slotd_holder *holder;         /* Who has the turn, or NULL. */
	const struct slotd_holder *exclusive;      /* Who is attached exclusively, or NULL. */
	const struct slotd_holder *const *waiters; /* The first few, in order. */
	size_t waiter_count;
	uint32_t queue_length; /* The number of all waiters. */
};

struct slotd_recent_error {
	uint64_t time_us;
	const char *slot;
	enum slotd_code code;
	const char *message;
	const char *program;
};

struct slotd_status {
	const char *daemon_version;
	uint64_t uptime_ms;
	uint32_t connections;
	const struct slotd_slot_status *const *slots;
	size_t slot_count;
	const struct slotd_unusable_reader *const *unusable;
	size_t unusable_count;
	const struct slotd_recent_error *const *errors; /* Oldest first. */
	size_t error_count;
};

enum slotd_code slotd_read_status(struct slotd *slotd, const struct slotd_status **ret);
struct slotd_request *slotd_read_status_async(struct slotd *slotd);
const struct slotd_status *slotd_request_get_status(const struct slotd_request *request);

/* `holder` and `exclusive` are both NULL if nobody had the slot, which is not an error. */
struct slotd_eviction {
	const char *slot;
	const struct slotd_holder *holder;    /* Whose transaction was ended. */
	const struct slotd_holder *exclusive; /* Whose exclusive attachment was ended. */
};

/*
 * Ends the transaction that holds the slot and the slot's exclusive attachment, and resets the
 * card. A command that the card is running finishes first. The caller needs the right to control
 * the reader.
 */
enum slotd_code slotd_evict(struct slotd_slot *slot, const struct slotd_eviction **ret);
struct slotd_request *slotd_evict_async(struct slotd_slot *slot);
const struct slotd_eviction *slotd_request_get_eviction(const struct slotd_request *request);

struct slotd_metrics {
	const char *text; /* Prometheus text format 0.0.4 */
};

enum slotd_code slotd_read_metrics(struct slotd *slotd, const struct slotd_metrics **ret);
struct slotd_request *slotd_read_metrics_async(struct slotd *slotd);
const struct slotd_metrics *slotd_request_get_metrics(const struct slotd_request *request);

enum slotd_channel {
	SLOTD_CHANNEL_COMMAND = 1, /* To the reader. */
	SLOTD_CHANNEL_REPLY = 2,
	SLOTD_CHANNEL_NOTICE = 3, /* From the interrupt endpoint. */
};

/* One message between the daemon and a reader. */
struct slotd_trace {
	uint64_t time_us;
	const struct slotd_reader *reader; /* Never NULL. */
	enum slotd_channel channel;
	const char *framing; /* "ccid" or "acr30u" */
	const uint8_t *data; /* Masked bytes are zero. */
	size_t size;
	size_t masked_offset; /* The masked range lies within `data`. */
	size_t masked_size;
	uint32_t dropped; /* Messages left out before this one because the client was slow. */
	/* This many bytes at the end are masked too, since they are a checksum of the rest. */
	size_t masked_tail;
};

typedef void slotd_trace_fn(const struct slotd_trace *trace, void *data);
void slotd_set_trace_callback(struct slotd *slotd, slotd_trace_fn *callback, void *data);

/* Show APDU bodies, and so PINs. Only for root and the daemon's own user. */
#define SLOTD_TRACE_UNMASKED (1u << 0)

/*
 * Copies the traffic of the slot's reader to the trace callback. A handle without a name traces all
 * readers. The caller needs the right to control the reader. The trace replaces the connection's
 * earlier one, and ends when the connection is lost.
 */
enum slotd_code slotd_trace_start(struct slotd_slot *slot, unsigned flags);
struct slotd_request *slotd_trace_start_async(struct slotd_slot *slot, unsigned flags);

/* Never blocks. Messages that are on their way still arrive. */
void slotd_trace_stop(struct slotd_slot *slot);

struct slotd_recording {
	const char *text; /* In the format that slotsim replays; see docs/simulator.md. */
};

/* Only describe the reader, without its messages. For this, the right to watch is enough. */
#define SLOTD_RECORDING_HEADER_ONLY (1u << 0)

/*
 * Describes the slot's reader and returns its last messages, masked. Nothing is sent to the reader.
 * The handle may also name the port of a reader that has no slots. The caller needs the right to
 * control the reader.
 */
enum slotd_code slotd_read_recording(struct slotd_slot *slot, unsigned flags,
                                     const struct slotd_recording **ret);
struct slotd_request *slotd_read_recording_async(struct slotd_slot *slot, unsigned flags);
const struct slotd_recording *slotd_request_get_recording(const struct slotd_request *request);

#ifdef __cplusplus
}
#endif
