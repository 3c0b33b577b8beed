/* The frame of a T=1 block (ISO 7816-3, 11.3): NAD, PCB, LEN, information and checksum. */
#pragma once

#include "reader/command.h"

#define T1_PROLOGUE_SIZE 3
#define T1_INFORMATION_MAX 254
#define T1_BLOCK_MAX (T1_PROLOGUE_SIZE + T1_INFORMATION_MAX + 2)

#define PCB_I_NUMBER 0x40
#define PCB_I_MORE 0x20
#define PCB_I_RESERVED 0x1F
#define PCB_R_BLOCK 0x80
#define PCB_R_NUMBER 0x10
#define PCB_R_RESERVED 0x2C
#define PCB_R_CHECKSUM_ERROR 0x01
#define PCB_R_OTHER_ERROR 0x02
#define PCB_S_BLOCK 0xC0
#define PCB_S_RESPONSE 0x20
#define PCB_S_RESYNCH (PCB_S_BLOCK | 0)
#define PCB_S_IFS (PCB_S_BLOCK | 1)
#define PCB_S_ABORT (PCB_S_BLOCK | 2)
#define PCB_S_WTX (PCB_S_BLOCK | 3)

/* Writes the two bytes of a CRC, or the one of an LRC. */
void t1_compute_epilogue(bool use_crc, const uint8_t *bytes, size_t size, uint8_t *epilogue);

bool t1_block_is_intact(const uint8_t *block, size_t size, size_t epilogue_length);

/* What a masked trace may show of a block from the card. */
struct reply_mask t1_mask_reply(const uint8_t *block, size_t size);
