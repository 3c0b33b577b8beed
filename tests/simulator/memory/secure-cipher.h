/* The SecureMemory stream cipher, as described by Garcia and others in 2010. */
#pragma once

#include <stdint.h>

/* From Gc, Ci and the host's Q, computes the challenge that the host must send and the next Ci. */
void secure_cipher_run(const uint8_t seed[8], const uint8_t cryptogram[8], const uint8_t random[8],
                       uint8_t challenge[8], uint8_t next_cryptogram[8]);
