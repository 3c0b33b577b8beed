/* The SecureMemory stream cipher, as described by Garcia and others in 2010. */
#include <string.h>

#include "secure-cipher.h"

/* Three shift registers of 5-bit, 7-bit and 5-bit cells. Cell 0 is the oldest. */
struct cipher {
	uint8_t left[7], middle[7], right[5];
};

static unsigned rotate(unsigned cell, unsigned width)
{
	return (cell << 1 | cell >> (width - 1)) & ((1U << width) - 1);
}

static unsigned add(unsigned a, unsigned b, unsigned width)
{
	unsigned max = (1U << width) - 1;

	return a + b > max ? a + b - max : a + b;
}

static void shift_in(uint8_t *cells, size_t count, unsigned cell)
{
	memmove(cells, cells + 1, count - 1);
	cells[count - 1] = cell;
}

/* Returns the output nibble. */
static unsigned cipher_step(struct cipher *cipher, uint8_t input)
{
	unsigned left, middle, right, output;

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

static void cipher_load(struct cipher *cipher, const uint8_t block[8], const uint8_t random[4])
{
	for (size_t i = 0; i < 4; i++) {
		cipher_step(cipher, block[2 * i]);
		cipher_step(cipher, block[2 * i + 1]);
		cipher_step(cipher, random[i]);
	}
}

static uint8_t cipher_next_byte(struct cipher *cipher)
{
	unsigned byte = 0;

	for (int nibble = 0; nibble < 2; nibble++) {
		cipher_step(cipher, 0);
		byte = byte << 4 | cipher_step(cipher, 0);
	}
	return byte;
}

void secure_cipher_run(const uint8_t seed[8], const uint8_t cryptogram[8], const uint8_t random[8],
                       uint8_t challenge[8], uint8_t next_cryptogram[8])
{
	struct cipher cipher = { 0 };

	cipher_load(&cipher, cryptogram, random);
	cipher_load(&cipher, seed, random + 4);
	for (size_t i = 0; i < 8; i++) {
		next_cryptogram[i] = cipher_next_byte(&cipher);
		challenge[i] = cipher_next_byte(&cipher);
	}
}
