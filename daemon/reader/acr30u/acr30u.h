/* The ACR30U's instructions that are sent from outside its driver, with READER_NATIVE. */
#pragma once

#define ACR30U_GET_STATUS 0x01
#define ACR30U_SET_NOTIFICATION 0x06
