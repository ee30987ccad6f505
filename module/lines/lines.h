/* SPDX-License-Identifier: GPL-2.0 */
/* The clients' cache lines, in which the library records read locks and borrowed tokens. */
#ifndef MONSYNC_LINES_H
#define MONSYNC_LINES_H

#include "core/core.h"

/* The most lines that are scanned before an object's spinlock is dropped. */
#define MONSYNC_LINES_PER_STEP 256

/* alloc.c */
void monsync_lines_init(struct monsync_object *obj);
void monsync_lines_exit(struct monsync_object *obj);
struct page *monsync_lines_page(struct monsync_object *obj, unsigned long nr);
u32 monsync_line_reserve(struct monsync_object *obj);
void monsync_line_assign(struct monsync_object *obj, u32 nr, struct monsync_client *client);
void monsync_line_free(struct monsync_client *client);

/* shares.c */
bool monsync_import_some(struct monsync_lock *lock);
void monsync_import_own(struct monsync_hold *hold, u64 wanted);
void monsync_before_publish(struct monsync_lock *lock, bool opens);
u64 monsync_take_entry(struct monsync_client *client, unsigned int nr);
u64 monsync_line_count(const struct monsync_client *client, u32 index);
bool monsync_line_is_used(const struct monsync_client *client);

/* scan.c */
int monsync_import_all(struct monsync_lock *lock, struct monsync_quota *payer);

/**
 * monsync_entry() - find an entry of a client's line
 * @client: a client that has a line
 * @nr: the number of the entry
 *
 * Context: Any context.
 * Return: The entry.
 */
static inline atomic64_t *monsync_entry(const struct monsync_client *client, unsigned int nr)
{
	return (atomic64_t *)&client->line->entries[nr];
}

/**
 * monsync_index_in() - say which lock an entry is for
 * @obj: the object
 * @entry: the entry's value
 *
 * Context: Any context.
 * Return: The index in a set, which may be out of range, or else 0.
 */
static inline u32 monsync_index_in(const struct monsync_object *obj, u64 entry)
{
	return obj->set ? (entry & MONSYNC_ENTRY_KEY) >> MONSYNC_KEY_SHIFT : 0;
}

#endif /* MONSYNC_LINES_H */
