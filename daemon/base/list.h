/* An intrusive, circular, doubly linked list, and the macros that go with embedded structs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct list {
	struct list *previous;
	struct list *next;
};

#define LIST_INITIALIZER(head)                                                                     \
	{                                                                                          \
		&(head), &(head)                                                                   \
	}

/* The entry that holds `node`, or NULL if `node` is the head. */
#define list_entry_or_null(head, node, type, member)                                               \
	((node) == (head) ? NULL : container_of(node, type, member))

#define list_first(head, type, member) list_entry_or_null(head, (head)->next, type, member)

#define list_next(head, entry, member)                                                             \
	list_entry_or_null(head, (entry)->member.next, __typeof__(*(entry)), member)

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are a type and a new name. */
#define list_for_each(type, entry, head, member)                                                   \
	for (type *entry = list_first(head, type, member); entry;                                  \
	     entry = list_next(head, entry, member))

/* The body may remove and free `entry`, but no other. */
#define list_for_each_safe(type, entry, head, member)                                              \
	for (type *entry = list_first(head, type, member), *following;                             \
	     entry && (following = list_next(head, entry, member), true); entry = following)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline void list_init(struct list *head)
{
	head->previous = head;
	head->next = head;
}

static inline bool list_empty(const struct list *head)
{
	return head->next == head;
}

static inline void list_append(struct list *head, struct list *node)
{
	node->previous = head->previous;
	node->next = head;
	head->previous->next = node;
	head->previous = node;
}

/* Leaves the node as an empty list, so removing it again is harmless. */
static inline void list_remove(struct list *node)
{
	node->previous->next = node->next;
	node->next->previous = node->previous;
	list_init(node);
}

static inline size_t list_length(const struct list *head)
{
	size_t length = 0;

	for (const struct list *node = head->next; node != head; node = node->next)
		length++;
	return length;
}
