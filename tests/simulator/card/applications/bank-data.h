/* What a bank card's issuer has written to it: the payment directory, the FCI and the records. */
#pragma once

#include "base/spec.h"

#define BANK_DIRECTORY_NAME "1PAY.SYS.DDF01"
/* The data that the CDOLs ask for. Both lists start with the amount. */
#define BANK_CDOL1_SIZE 29
#define BANK_CDOL2_SIZE 31
#define BANK_AMOUNT_SIZE 6

struct bank_data {
	GByteArray *aid;
	char *pan;
};

void bank_data_init(struct bank_data *data, struct spec *spec);
void bank_data_done(struct bank_data *data);
/* Takes an option that consists of `min` to `max` decimal digits. */
char *bank_take_digits(struct spec *spec, const char *key, const char *fallback, size_t min,
                       size_t max);

/* Each adds the data of an answer to `out`, which must be empty. */
void bank_add_directory_fci(GByteArray *out);
void bank_add_application_fci(const struct bank_data *data, GByteArray *out);
void bank_add_processing_options(GByteArray *out);
/* These return a status word, and add nothing unless it is 90 00. */
uint16_t bank_add_directory_record(const struct bank_data *data, unsigned sfi, unsigned number,
                                   GByteArray *out);
uint16_t bank_add_record(const struct bank_data *data, unsigned sfi, unsigned number,
                         GByteArray *out);
