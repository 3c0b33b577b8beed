/*
 * A till that debits each customer's card once, whatever happens to the reader or the daemon.
 *
 * Build: cc payment-loop.c -lslotd
 * Run:   ./a.out 1-1/0     It uses the commands of slotsim's cards, whose PIN is 1234.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include <slotd.h>

#define SALE_SECONDS 60
#define PAUSE_US 50000
#define RECEIPT_SIZE 16
#define CALL_FAILED (-1)

enum instruction {
	VERIFY = 0x20,
	DEBIT = 0x34,
	FIND_DEBIT = 0x36,
	GET_SERIAL = 0xCA
};

enum progress {
	GO_ON,
	START_AGAIN, /* The session has ended, but the customer may still be there. */
	DECIDED,     /* The card has paid or refused, and is still in the slot. */
	CARD_GONE,   /* The slot is empty, or holds the next customer's card. */
};

struct sale {
	struct slotd *slotd;
	struct slotd_slot *slot;
	char receipt[RECEIPT_SIZE + 1]; /* The card stores it with the debit. */
	uint64_t card_id;               /* The last id that slotd gave the card. */
	uint32_t serial;                /* The card's own number; 0 until it has been read. */
	enum {
		UNPAID,
		UNSETTLED,
		PAID
	} state;
};

/* Some readers cannot tell a pulled card from one that lost its power, so the next try decides. */
static enum progress report_failure(const struct sale *sale, const char *step)
{
	const struct slotd_error *error = slotd_last_error(sale->slotd);

	printf("%s %s failed: %s: %s\n", sale->receipt, step, slotd_code_name(error->code),
	       error->message);
	return START_AGAIN;
}

/* Sends a command that carries data, and returns its status word, or CALL_FAILED. */
static int send_data(const struct sale *sale, enum instruction ins, const void *data, uint8_t size)
{
	uint8_t apdu[5 + RECEIPT_SIZE] = { 0x80, ins, 0x00, 0x00, size };
	const struct slotd_response *response;
	int sw;

	memcpy(apdu + 5, data, size);
	sw = slotd_transmit(sale->slot, apdu, 5 + size, 0, &response) ? CALL_FAILED : response->sw;
	slotd_result_free(response);
	explicit_bzero(apdu, sizeof(apdu));
	return sw;
}

/* Only the card can say whether it is the one with which the sale began. */
static enum progress identify(struct sale *sale)
{
	static const uint8_t get_serial[] = { 0x80, GET_SERIAL, 0x00, 0x00, 0x04 };
	const struct slotd_response *response;
	uint32_t serial = 0;

	if (slotd_transmit(sale->slot, get_serial, sizeof(get_serial), 0, &response))
		return report_failure(sale, "identify");
	for (size_t i = 0; response->sw == 0x9000 && i < response->size; i++)
		serial = serial << 8 | response->data[i];
	slotd_result_free(response);
	/* A card that gives no number may still be the same card, and must start no new sale. */
	if (!serial)
		return DECIDED;
	if (sale->serial && serial != sale->serial)
		return CARD_GONE;
	sale->serial = serial;
	return GO_ON;
}

/* A debit whose outcome is unknown is never simply repeated: the card is asked first. */
static enum progress settle(struct sale *sale)
{
	switch (send_data(sale, FIND_DEBIT, sale->receipt, RECEIPT_SIZE)) {
	case CALL_FAILED:
		return report_failure(sale, "settle");
	case 0x6A88:
		sale->state = UNPAID;
		return GO_ON;
	case 0x9000:
		sale->state = PAID;
		return DECIDED;
	default:
		return DECIDED;
	}
}

static enum progress verify_pin(const struct sale *sale)
{
	char pin[9];
	int sw;

	printf("%s card %" PRIu32 ": enter the PIN\n", sale->receipt, sale->serial);
	if (scanf("%8s%*[^\n]", pin) != 1)
		return DECIDED;
	sw = send_data(sale, VERIFY, pin, strlen(pin));
	explicit_bzero(pin, sizeof(pin));
	if (sw == CALL_FAILED)
		return report_failure(sale, "verify");
	return sw == 0x9000 ? GO_ON : DECIDED;
}

static enum progress debit(struct sale *sale)
{
	int sw;

	/* A real till writes this to its disk first, so that it outlasts a power cut. */
	sale->state = UNSETTLED;
	sw = send_data(sale, DEBIT, sale->receipt, RECEIPT_SIZE);
	if (sw != CALL_FAILED) {
		sale->state = sw == 0x9000 ? PAID : UNPAID;
		return DECIDED;
	}
	if (slotd_last_error(sale->slotd)->repeatable)
		sale->state = UNPAID;
	return report_failure(sale, "debit");
}

/*
 * In some slots, a card that misses a power-on looks like no card. Only a wait for removal shows
 * whether the card has really left.
 */
static bool has_left(const struct sale *sale)
{
	enum slotd_code code;

	slotd_slot_bind(sale->slot, sale->card_id, 0);
	slotd_slot_set_wait_timeout(sale->slot, PAUSE_US / 1000);
	code = slotd_wait_removal(sale->slot);
	slotd_slot_set_wait_timeout(sale->slot, SALE_SECONDS * 1000);
	return code == SLOTD_OK;
}

/* One try is one transaction, so no reset and no other program comes between its commands. */
static enum progress try_to_pay(struct sale *sale)
{
	const struct slotd_slot_info *info;
	enum progress progress;
	enum slotd_code code;

	/* A fault or a restart gives the card a new id, so each try takes any card in the slot. */
	slotd_slot_bind(sale->slot, 0, 0);
	code = slotd_begin(sale->slot, 0, &info);
	if (code == SLOTD_ERROR_NO_CARD && has_left(sale))
		return CARD_GONE;
	if (code != SLOTD_OK)
		return report_failure(sale, "begin");
	sale->card_id = info->card_id;
	slotd_result_free(info);

	progress = identify(sale);
	if (progress == GO_ON && sale->state == UNSETTLED)
		progress = settle(sale);
	if (progress == GO_ON)
		progress = verify_pin(sale);
	if (progress == GO_ON)
		progress = debit(sale);
	slotd_end(sale->slot, SLOTD_RESET); /* The card forgets its PIN. */
	return progress;
}

static time_t seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec;
}

/* A sale that stays unsettled is for the back office: the card left before it could be asked. */
static enum progress sell(struct sale *sale)
{
	static const char *const states[] = { "unpaid", "unsettled", "paid" };
	time_t deadline = seconds_now() + SALE_SECONDS;
	enum progress progress;

	while ((progress = try_to_pay(sale)) == START_AGAIN && seconds_now() < deadline)
		usleep(PAUSE_US);
	printf("%s card %" PRIu32 ": %s\n", sale->receipt, sale->serial, states[sale->state]);
	return progress;
}

/* A wait that fails says nothing of the customer, so the till waits again. */
static void pause_after_failure(const struct slotd *slotd)
{
	fprintf(stderr, "%s\n", slotd_last_error(slotd)->message);
	usleep(PAUSE_US);
}

static void serve_customer(struct sale *sale)
{
	enum slotd_code code;

	puts("insert a card");
	/* The sale gives a mute card further tries. */
	while ((code = slotd_wait_card(sale->slot, 0, NULL)) && code != SLOTD_ERROR_CARD_MUTE)
		pause_after_failure(sale->slotd);
	sale->card_id = slotd_slot_get_card_id(sale->slot);
	if (sell(sale) == CARD_GONE || feof(stdin))
		return;
	puts("remove the card");
	slotd_slot_bind(sale->slot, sale->card_id, 0);
	while (slotd_wait_removal(sale->slot))
		pause_after_failure(sale->slotd);
}

int main(int argc, char **argv)
{
	struct slotd *slotd;
	struct slotd_slot *slot;

	if (argc != 2) {
		fputs("Usage: payment-loop SLOT\n", stderr);
		return 2;
	}
	slotd = slotd_new(NULL, NULL);
	slot = slotd ? slotd_slot_new(slotd, argv[1]) : NULL;
	if (slot)
		slotd_slot_set_wait_timeout(slot, SALE_SECONDS * 1000);
	setvbuf(stdout, NULL, _IOLBF, 0);
	while (slot && !feof(stdin)) {
		struct sale sale = { .slotd = slotd, .slot = slot };
		uint64_t number;

		if (getrandom(&number, sizeof(number), 0) < 0)
			break;
		snprintf(sale.receipt, sizeof(sale.receipt), "%016" PRIX64, number);
		serve_customer(&sale);
	}
	if (!feof(stdin))
		perror("payment-loop");
	slotd_slot_free(slot);
	slotd_close(slotd);
	return feof(stdin) ? EXIT_SUCCESS : EXIT_FAILURE;
}
