/* Checks T=1 blocks, and tells which of their bytes are no secret. */
#include "card/t1-block.h"

#include <string.h>

/* 11.3.4. The CRC goes high byte first and is not inverted, as real readers and cards have it. */
void t1_compute_epilogue(bool use_crc, const uint8_t *bytes, size_t size, uint8_t *epilogue)
{
	uint16_t crc = 0xFFFF;

	epilogue[0] = 0;
	for (size_t i = 0; i < size && !use_crc; i++)
		epilogue[0] ^= bytes[i];
	if (!use_crc)
		return;
	for (size_t i = 0; i < size; i++) {
		crc ^= bytes[i];
		for (unsigned bit = 0; bit < 8; bit++)
			crc = crc & 1 ? crc >> 1 ^ 0x8408 : crc >> 1;
	}
	epilogue[0] = crc >> 8;
	epilogue[1] = crc;
}

bool t1_block_is_intact(const uint8_t *block, size_t size, size_t epilogue_length)
{
	uint8_t epilogue[2];

	t1_compute_epilogue(epilogue_length == 2, block, size - epilogue_length, epilogue);
	return memcmp(epilogue, block + size - epilogue_length, epilogue_length) == 0;
}

/* Only the block that ends a response holds its status word. A damaged one may hold anything. */
struct reply_mask t1_mask_reply(const uint8_t *block, size_t size)
{
	struct reply_mask mask = { .head = T1_PROLOGUE_SIZE };
	size_t end = size > T1_PROLOGUE_SIZE ? T1_PROLOGUE_SIZE + (size_t)block[2] : size;

	if (size <= end || size > end + 2 || !t1_block_is_intact(block, size, size - end))
		return mask;
	if (block[1] & PCB_R_BLOCK ? block[2] <= 1 : !(block[1] & PCB_I_MORE) && block[2] <= 2) {
		mask.head = ALL_PUBLIC;
	} else if (!(block[1] & (PCB_R_BLOCK | PCB_I_MORE))) {
		mask.tail = 2;
		mask.checksum = size - end;
	}
	return mask;
}
