/* Three shift registers and a selector, as Garcia and others described them in 2010. */
#include "card/memory/cipher.h"

#include <string.h>

/* Cell 0 is the oldest. The left and right cells have 5 bits, the middle ones 7. */
struct cipher {
	uint8_t left[7];
	uint8_t middle[7];
	uint8_t right[5];
};

static uint8_t rotate(uint8_t cell, unsigned width)
{
	return (cell << 1 | cell >> (width - 1)) & ((1U << width) - 1);
}

/* With an end-around carry. */
static uint8_t add(uint8_t a, uint8_t b, unsigned width)
{
	unsigned limit = (1U << width) - 1;
	unsigned sum = a + b;

	return sum > limit ? sum - limit : sum;
}

static void shift_in(uint8_t *cells, size_t count, uint8_t cell)
{
	memmove(cells, cells + 1, count - 1);
	cells[count - 1] = cell;
}

/* Returns a nibble of the key stream. */
static uint8_t cipher_step(struct cipher *cipher, uint8_t input)
{
	uint8_t left, middle, right, output;

	cipher->left[4] ^= input & 0x1F;
	cipher->middle[2] ^= (input & 0x0F) << 3 | input >> 5;
	cipher->right[3] ^= input >> 3;

	left = add(cipher->left[3], rotate(cipher->left[0], 5), 5);
	middle = add(cipher->middle[1], rotate(cipher->middle[0], 7), 7);
	right = add(cipher->right[0], cipher->right[2], 5);
	output = ((right ^ cipher->right[2]) & middle) | ((left ^ cipher->left[3]) & ~middle);

	shift_in(cipher->left, sizeof(cipher->left), left);
	shift_in(cipher->middle, sizeof(cipher->middle), middle);
	shift_in(cipher->right, sizeof(cipher->right), right);
	return output & 0x0F;
}

static void cipher_load(struct cipher *cipher, const uint8_t *block, const uint8_t *half_challenge)
{
	for (size_t i = 0; i < CIPHER_BLOCK_SIZE / 2; i++) {
		cipher_step(cipher, block[2 * i]);
		cipher_step(cipher, block[2 * i + 1]);
		cipher_step(cipher, half_challenge[i]);
	}
}

/* Every second nibble is dropped. */
static uint8_t cipher_byte(struct cipher *cipher)
{
	uint8_t byte = 0;

	for (int i = 0; i < 2; i++) {
		cipher_step(cipher, 0);
		byte = byte << 4 | cipher_step(cipher, 0);
	}
	return byte;
}

void cipher_authenticate(const uint8_t *seed, const uint8_t *cryptogram, const uint8_t *challenge,
                         uint8_t *ret_host_proof, uint8_t *ret_card_proof)
{
	struct cipher cipher = { 0 };

	cipher_load(&cipher, cryptogram, challenge);
	cipher_load(&cipher, seed, challenge + CIPHER_BLOCK_SIZE / 2);
	for (size_t i = 0; i < CIPHER_BLOCK_SIZE; i++) {
		ret_card_proof[i] = cipher_byte(&cipher);
		ret_host_proof[i] = cipher_byte(&cipher);
	}
	explicit_bzero(&cipher, sizeof(cipher));
}
