/* Waits for a card and asks it for eight random bytes. Build: cc read-card.c -lslotd */
#include <stdio.h>

#include <slotd.h>

int main(int argc, char **argv)
{
	static const uint8_t get_challenge[] = { 0x00, 0x84, 0x00, 0x00, 0x08 };
	struct slotd *slotd = slotd_new(NULL, NULL);
	struct slotd_slot *slot = slotd ? slotd_slot_new(slotd, argv[1]) : NULL;
	const struct slotd_response *response = NULL;
	bool failed = !slot || slotd_wait_card(slot, 0, NULL) ||
	              slotd_transmit(slot, get_challenge, sizeof(get_challenge), 0, &response);

	if (failed) {
		fprintf(stderr, "%s\n", slot ? slotd_last_error(slotd)->message : "out of memory");
	} else {
		for (size_t i = 0; i < response->size; i++)
			printf("%02X ", response->data[i]);
		printf("(status %04X)\n", response->sw);
	}
	slotd_result_free(response);
	slotd_slot_free(slot);
	slotd_close(slotd);
	return failed;
}
