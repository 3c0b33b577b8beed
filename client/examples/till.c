/*
 * Takes one payment from an EMV bank card, in one transaction. It shows the calls and their order;
 * a real till also authenticates the card, manages risk and talks to its bank.
 *
 * Build: cc till.c -lslotd
 * Run:   ./a.out 1250      It reads the PIN from standard input. slotsim's bank card takes 1234.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include <slotd.h>

#define DATA_MAX 255

struct bytes {
	const uint8_t *data; /* NULL if there are none */
	size_t size;
};

static struct slotd *slotd;
static struct slotd_slot *slot;
/* All that the card has answered in this payment. */
static uint8_t answers[8192];
static size_t answers_size;

/* When a program ends inside a transaction, slotd resets the card, which forgets its PIN. */
static _Noreturn void give_up(const char *step, const char *reason)
{
	printf("%s failed: %s\n", step, reason);
	exit(EXIT_FAILURE);
}

/* Sends a command and returns the data of its answer. Le is 00 unless the command is VERIFY. */
static struct bytes command(const char *step, uint32_t header, const void *data, size_t size)
{
	uint8_t apdu[6 + DATA_MAX] = { header >> 24, header >> 16, header >> 8, header, size };
	size_t apdu_size = size ? 5 + size + (apdu[1] != 0x20) : 5;
	const struct slotd_response *response;
	struct bytes answer = { answers + answers_size, 0 };

	if (size > DATA_MAX)
		give_up(step, "the card asks for too much data");
	if (size)
		memcpy(apdu + 5, data, size);
	if (slotd_transmit(slot, apdu, apdu_size, SLOTD_TRANSMIT_FOLLOW, &response)) {
		if (!slotd_last_error(slotd)->repeatable)
			printf("The card may have run %s. Do not simply repeat it.\n", step);
		give_up(step, slotd_last_error(slotd)->message);
	}
	explicit_bzero(apdu, sizeof(apdu));
	if (response->sw != 0x9000) {
		char reason[32];

		snprintf(reason, sizeof(reason), "the card said %04X", response->sw);
		give_up(step, reason);
	}
	if (response->size > sizeof(answers) - answers_size)
		give_up(step, "the card has too much data");
	answer.size = response->size;
	memcpy(answers + answers_size, response->data, answer.size);
	answers_size += answer.size;
	slotd_result_free(response);
	return answer;
}

/* Past the end, every byte is zero. */
static uint8_t take_byte(struct bytes *bytes)
{
	if (bytes->size == 0)
		return 0;
	bytes->size--;
	return *bytes->data++;
}

/* EMV's tags have one or two bytes. */
static unsigned take_tag(struct bytes *bytes)
{
	unsigned tag = take_byte(bytes);

	return (tag & 0x1F) == 0x1F ? tag << 8 | take_byte(bytes) : tag;
}

/* Finds a data object of at least one byte among the answers, inside templates too. */
static struct bytes find(unsigned wanted)
{
	struct bytes rest = { answers, answers_size };

	while (rest.size > 0) {
		bool is_template = rest.data[0] & 0x20;
		unsigned tag = take_tag(&rest);
		size_t size = take_byte(&rest);

		if (size == 0x81)
			size = take_byte(&rest);
		if (size > rest.size)
			break;
		if (tag == wanted && size > 0)
			return (struct bytes){ rest.data, size };
		if (!is_template)
			rest = (struct bytes){ rest.data + size, rest.size - size };
	}
	give_up("Reading the card", "a data object is missing");
}

static void select_application(void)
{
	struct bytes aid;

	command("SELECT", 0x00A40400, "1PAY.SYS.DDF01", 14);
	command("READ RECORD", 0x00B20104 | (find(0x88).data[0] & 0x1F) << 3, NULL, 0);
	aid = find(0x4F);
	command("SELECT", 0x00A40400, aid.data, aid.size);
}

/* The application file locator has four bytes for each range of records. */
static void read_records(void)
{
	struct bytes afl;

	command("GET PROCESSING OPTIONS", 0x80A80000, "\x83\x00", 2);
	afl = find(0x94);
	for (size_t i = 0; i + 4 <= afl.size; i += 4)
		for (unsigned record = afl.data[i + 1]; record <= afl.data[i + 2]; record++)
			command("READ RECORD", 0x00B20004 | record << 8 | afl.data[i], NULL, 0);
}

static void verify_pin(void)
{
	uint8_t block[8] = { 0x20, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF };
	char pin[14];

	puts("Enter the PIN");
	if (scanf("%13[0-9]", pin) != 1 || strlen(pin) < 4 || strlen(pin) > 12)
		give_up("VERIFY", "a PIN has 4 to 12 digits");
	block[0] |= strlen(pin);
	for (size_t i = 0; pin[i]; i++)
		block[1 + i / 2] ^= (0x0F ^ (pin[i] - '0')) << (i % 2 ? 0 : 4);
	command("VERIFY", 0x00200080, block, sizeof(block));
	explicit_bzero(pin, sizeof(pin));
	explicit_bzero(block, sizeof(block));
}

/* The card lists the data that it wants to sign. This till leaves all but two items zero. */
static void ask_for_approval(unsigned long long cents)
{
	uint8_t data[2 * DATA_MAX] = { 0 };
	struct bytes list = find(0x8C);
	size_t size = 0;

	while (list.size > 0 && size <= DATA_MAX) {
		unsigned tag = take_tag(&list);
		size_t length = take_byte(&list);

		for (size_t i = length; tag == 0x9F02 && i > 0; i--, cents /= 100)
			data[size + i - 1] = cents / 10 % 10 << 4 | cents % 10;
		if (tag == 0x9F37 && getrandom(data + size, length, 0) < 0)
			give_up("GENERATE AC", "there are no random numbers");
		size += length;
	}
	command("GENERATE AC", 0x80AE4000, data, size);
}

static void print_object(const char *name, unsigned tag)
{
	struct bytes value = find(tag);

	printf("%s ", name);
	for (size_t i = 0; i < value.size; i++)
		printf("%02X", value.data[i]);
	putchar('\n');
}

int main(int argc, char **argv)
{
	static const char *const verdicts[] = { "Declined", "Approved", "Ask the bank",
		                                "Declined" };
	unsigned verdict;

	if (argc != 2 || !*argv[1] || strlen(argv[1]) > 12 ||
	    argv[1][strspn(argv[1], "0123456789")]) {
		fputs("Usage: till CENTS\n", stderr);
		return 2;
	}
	setvbuf(stdout, NULL, _IOLBF, 0);
	slotd = slotd_new(NULL, NULL);
	slot = slotd ? slotd_slot_new(slotd, NULL) : NULL;
	if (!slot)
		give_up("Starting", "out of memory");
	if (slotd_wait_card(slot, 0, NULL) || slotd_begin(slot, 0, NULL))
		give_up("Waiting for a card", slotd_last_error(slotd)->message);

	select_application();
	read_records();
	verify_pin();
	ask_for_approval(strtoull(argv[1], NULL, 10));
	slotd_end(slot, SLOTD_RESET); /* The card forgets its PIN. */

	print_object("Transaction", 0x9F36);
	print_object("Cryptogram", 0x9F26);
	verdict = find(0x9F27).data[0] >> 6;
	puts(verdicts[verdict]);
	slotd_slot_free(slot);
	slotd_close(slotd);
	return verdict == 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
