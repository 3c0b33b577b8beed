/* Linked lists with the interface of BSD's <sys/queue.h>, which musl does not have. */
#pragma once

#include <stddef.h>

/* A link points back at whatever points at its element, so removal needs no search. */
#define LIST_ENTRY(type)                                                                           \
	struct {                                                                                   \
		struct type *next;                                                                 \
		struct type **back;                                                                \
	}
#define LIST_HEAD(name, type)                                                                      \
	struct name {                                                                              \
		struct type *first;                                                                \
	}
#define LIST_HEAD_INITIALIZER(head)                                                                \
	{                                                                                          \
		NULL                                                                               \
	}
#define LIST_INIT(head) ((head)->first = NULL)
#define LIST_FIRST(head) ((head)->first)
#define LIST_EMPTY(head) (!(head)->first)
#define LIST_NEXT(item, link) ((item)->link.next)
#define LIST_FOREACH(item, head, link)                                                             \
	for ((item) = (head)->first; (item); (item) = (item)->link.next)

#define LIST_INSERT_HEAD(head, item, link)                                                         \
	do {                                                                                       \
		(item)->link.next = (head)->first;                                                 \
		(item)->link.back = &(head)->first;                                                \
		if ((head)->first)                                                                 \
			(head)->first->link.back = &(item)->link.next;                             \
		(head)->first = (item);                                                            \
	} while (0)

#define LIST_REMOVE(item, link)                                                                    \
	do {                                                                                       \
		if ((item)->link.next)                                                             \
			(item)->link.next->link.back = (item)->link.back;                          \
		*(item)->link.back = (item)->link.next;                                            \
	} while (0)

/* A queue is a list that also knows its end. */
#define TAILQ_ENTRY LIST_ENTRY
#define TAILQ_HEAD(name, type)                                                                     \
	struct name {                                                                              \
		struct type *first;                                                                \
		struct type **end;                                                                 \
	}
#define TAILQ_INIT(head) ((head)->first = NULL, (head)->end = &(head)->first)
#define TAILQ_FIRST LIST_FIRST
#define TAILQ_EMPTY LIST_EMPTY
#define TAILQ_NEXT LIST_NEXT
#define TAILQ_FOREACH LIST_FOREACH

#define TAILQ_INSERT_HEAD(head, item, link)                                                        \
	do {                                                                                       \
		if (!(head)->first)                                                                \
			(head)->end = &(item)->link.next;                                          \
		LIST_INSERT_HEAD(head, item, link);                                                \
	} while (0)

#define TAILQ_INSERT_TAIL(head, item, link)                                                        \
	do {                                                                                       \
		(item)->link.next = NULL;                                                          \
		(item)->link.back = (head)->end;                                                   \
		*(head)->end = (item);                                                             \
		(head)->end = &(item)->link.next;                                                  \
	} while (0)

#define TAILQ_REMOVE(head, item, link)                                                             \
	do {                                                                                       \
		if (!(item)->link.next)                                                            \
			(head)->end = (item)->link.back;                                           \
		LIST_REMOVE(item, link);                                                           \
	} while (0)

/* TAILQ_REMOVE() for the first item. It assigns to the head, so that static analysis can follow. */
#define TAILQ_REMOVE_FIRST(head, item, link)                                                       \
	do {                                                                                       \
		TAILQ_REMOVE(head, item, link);                                                    \
		(head)->first = (item)->link.next;                                                 \
	} while (0)
