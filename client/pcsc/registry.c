/* The table of contexts and cards. */
#include "registry.h"

#include <pthread.h>
#include <stddef.h>

#define BUCKETS 128
/* Small numbers stay invalid, and every id survives a program that keeps it in an int. */
#define ID_FIRST 0x10000000
#define ID_LAST 0x7FFFFFFF

LIST_HEAD(object_list, object);

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct object_list buckets[BUCKETS];
static LONG last_id = ID_FIRST;

void registry_lock(void)
{
	pthread_mutex_lock(&mutex);
}

void registry_unlock(void)
{
	pthread_mutex_unlock(&mutex);
}

static struct object_list *bucket_of(LONG id)
{
	return &buckets[(DWORD)id % BUCKETS];
}

static struct object *lookup(LONG id)
{
	struct object *object;

	LIST_FOREACH (object, bucket_of(id), link)
		if (object->id == id)
			return object;
	return NULL;
}

LONG registry_add(struct object *object)
{
	LONG id = 0;

	registry_lock();
	if (!object->owner || lookup(object->owner)) {
		do
			last_id = last_id == ID_LAST ? ID_FIRST : last_id + 1;
		while (lookup(last_id));
		id = object->id = last_id;
		object->references = 1;
		LIST_INSERT_HEAD(bucket_of(id), object, link);
	}
	registry_unlock();
	if (!id)
		object->class->destroy(object);
	return id;
}

void *registry_find(LONG id, const struct object_class *class)
{
	struct object *object;

	registry_lock();
	object = lookup(id);
	if (object && object->class == class)
		object->references++;
	else
		object = NULL;
	registry_unlock();
	return object;
}

void registry_unref(struct object *object)
{
	bool last;

	registry_lock();
	last = --object->references == 0;
	registry_unlock();
	if (last)
		object->class->destroy(object);
}

static void withdraw(struct object *object, struct object_list *withdrawn)
{
	LIST_REMOVE(object, link);
	LIST_INSERT_HEAD(withdrawn, object, link);
	object->id = 0;
}

static void withdraw_owned(LONG owner, struct object_list *withdrawn)
{
	struct object *object, *next;

	for (size_t i = 0; i < BUCKETS; i++)
		for (object = LIST_FIRST(&buckets[i]); object; object = next) {
			next = LIST_NEXT(object, link);
			if (object->owner == owner)
				withdraw(object, withdrawn);
		}
}

bool registry_remove(struct object *object)
{
	struct object_list withdrawn = LIST_HEAD_INITIALIZER(withdrawn);
	struct object *next;
	LONG id;

	registry_lock();
	id = object->id;
	if (id)
		withdraw(object, &withdrawn);
	if (id && !object->owner)
		withdraw_owned(id, &withdrawn);
	registry_unlock();

	for (object = LIST_FIRST(&withdrawn); object; object = next) {
		next = LIST_NEXT(object, link);
		registry_unref(object);
	}
	return id != 0;
}

static void prepare_fork(void)
{
	struct object *object;

	registry_lock();
	for (size_t i = 0; i < BUCKETS; i++)
		LIST_FOREACH (object, &buckets[i], link)
			if (object->class->prepare_fork)
				object->class->prepare_fork(object);
}

/* Only the forking thread exists in the child, so the other threads' references are gone. */
static void inherit_all(void)
{
	struct object *object, *next;

	for (size_t i = 0; i < BUCKETS; i++)
		for (object = LIST_FIRST(&buckets[i]); object; object = next) {
			next = LIST_NEXT(object, link);
			if (!object->class->inherit(object))
				LIST_REMOVE(object, link);
			object->references = 1;
		}
	registry_unlock();
}

__attribute__((constructor)) static void keep_objects_across_fork(void)
{
	pthread_atfork(prepare_fork, registry_unlock, inherit_all);
}
