/* The stream cipher of Atmel's SecureMemory chips, as far as authentication needs it. */
#pragma once

#include <stdint.h>

#define CIPHER_BLOCK_SIZE 8

/* Every argument is one block. The card's proof is its next cryptogram. */
void cipher_authenticate(const uint8_t *seed, const uint8_t *cryptogram, const uint8_t *challenge,
                         uint8_t *ret_host_proof, uint8_t *ret_card_proof);
