/* CT-API, as libctapi-slotd provides it. Any other ctapi.h will do as well. */
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Results. They are cast because char is unsigned on ARM. */
#define OK 0
#define ERR_INVALID ((char)-1)
#define ERR_CT ((char)-8)
#define ERR_TRANS ((char)-10)
#define ERR_MEMORY ((char)-11)
#define ERR_HOST ((char)-127)
#define ERR_HTSI ((char)-128)

/* Addresses. The second card is 3, the third 4, and so on. */
#define ICC1 0
#define CT 1
#define HOST 2

/*
 * Opens a terminal under a number `ctn` that the caller picks. Ports count the readers from 1, and
 * port 0 means the first reader too.
 */
char CT_init(uint16_t ctn, uint16_t port);

/*
 * Sends a command to the address *dad, and blocks until the response has come. *lenr is the
 * capacity of `response` on entry, and the response's size on return. On success, *dad and *sad are
 * swapped.
 */
char CT_data(uint16_t ctn, uint8_t *dad, uint8_t *sad, uint16_t lenc, uint8_t *command,
             uint16_t *lenr, uint8_t *response);

char CT_close(uint16_t ctn);

#ifdef __cplusplus
}
#endif
