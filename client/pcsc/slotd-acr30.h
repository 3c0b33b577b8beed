/*
 * The constants of ACS's "PC/SC Memory Card Access" manual for the ACR30, for programs that use
 * slotd's libpcsclite.so.1. ACS has not published the numbers of ACI_* and ACM_*, so these are
 * slotd's own, and a program that was built with ACS's must be recompiled.
 */
#pragma once

/* SCARD_CTL_CODE(2060). Its input is a card type, in four bytes with the lowest first. */
#define IOCTL_SMARTCARD_SET_CARD_TYPE 0x4200080C

/* Card types, numbered as in ACS's drivers. */
#define CT_MCU 0x00 /* No memory card: commands are APDUs. */
#define CT_IIC_AUTO 0x01
#define CT_IIC_1K 0x02 /* In bits. */
#define CT_IIC_2K 0x03
#define CT_IIC_4K 0x04
#define CT_IIC_8K 0x05
#define CT_IIC_16K 0x06
#define CT_IIC_32K 0x07
#define CT_IIC_64K 0x08
#define CT_IIC_128K 0x09
#define CT_IIC_256K 0x0A
#define CT_IIC_512K 0x0B
#define CT_IIC_1024K 0x0C
#define CT_SLE4418 0x0F
#define CT_SLE4428 0x10
#define CT_SLE4432 0x11
#define CT_SLE4442 0x12
#define CT_SLE4406 0x13
#define CT_GPM103 CT_SLE4406
#define CT_SLE4436 0x14
#define CT_SLE5536 0x15
#define CT_MCU_T0 0x16
#define CT_MCU_T1 0x17
#define CT_MCU_AUTO 0x18

/* The second byte of a command. */
#define ACI_READ 0x90
#define ACI_WRITE 0x91
#define ACI_PCODE 0x92
#define ACI_CCODE 0x93
#define ACI_WRITEP 0x94

/* The third byte of ACI_WRITE on an SLE4406 or GPM103. */
#define ACM_WRITE 0x00
#define ACM_WRITEC 0x01
