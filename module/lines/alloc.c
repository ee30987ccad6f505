// SPDX-License-Identifier: GPL-2.0
/*
 * Giving lines to clients.
 *
 * The lowest free line is always chosen, so that a scan has few to look at. A page of lines is made
 * when its first line is needed, and is charged to that client's user. Other processes may have it
 * mapped, so it stays until the object is freed.
 */
#include <linux/mm.h>

#include "lines.h"

#define LINES_PER_PAGE (PAGE_SIZE / sizeof(struct monsync_line))

static_assert(sizeof(struct monsync_page) <= MONSYNC_FIRST_LINE * sizeof(struct monsync_line));

/**
 * monsync_lines_init() - set up a new object, which has no line in use
 * @obj: the object
 *
 * Context: Any context. No other thread can reach the object yet.
 */
void monsync_lines_init(struct monsync_object *obj)
{
	xa_init_flags(&obj->lines, XA_FLAGS_ALLOC | XA_FLAGS_ACCOUNT);
	xa_init_flags(&obj->line_pages, XA_FLAGS_ACCOUNT);
}

static void free_line_page(struct page *page)
{
	struct monsync_quota *quota = (void *)page_private(page);

	monsync_quota_record(quota, -PAGE_SIZE);
	monsync_quota_put(quota);
	set_page_private(page, 0);
	__free_page(page);
}

/**
 * monsync_lines_exit() - free an object's pages of lines
 * @obj: an object that has no client and no mapping left
 *
 * Context: Process context, with no object locked.
 */
void monsync_lines_exit(struct monsync_object *obj)
{
	struct page *page;
	unsigned long nr;

	xa_for_each(&obj->line_pages, nr, page)
		free_line_page(page);
	xa_destroy(&obj->line_pages);
	xa_destroy(&obj->lines);
}

/**
 * monsync_lines_page() - look up a page of lines
 * @obj: the object
 * @nr: the number of the page
 *
 * Context: Any context.
 * Return: The page, or NULL if none of its lines has ever been needed.
 */
struct page *monsync_lines_page(struct monsync_object *obj, unsigned long nr)
{
	return nr ? xa_load(&obj->line_pages, nr) : virt_to_page(obj->page);
}

static void add_page(struct monsync_object *obj, unsigned long nr)
{
	struct monsync_quota *quota = monsync_quota_get();
	struct page *page = NULL;

	if (quota && monsync_quota_has_room(quota))
		page = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!page) {
		monsync_quota_put(quota);
		return;
	}
	monsync_quota_record(quota, PAGE_SIZE);
	set_page_private(page, (unsigned long)quota);
	if (xa_insert(&obj->line_pages, nr, page, GFP_KERNEL_ACCOUNT))
		free_line_page(page);
}

/**
 * monsync_line_reserve() - reserve a line, which the caller must pass to monsync_line_assign()
 * @obj: the object
 *
 * Context: Process context, with no object locked. May sleep.
 * Return: The line's number, or 0 if there is no free line, no memory, or no room in the quota.
 */
u32 monsync_line_reserve(struct monsync_object *obj)
{
	u32 nr, page;

	if (xa_alloc(&obj->lines, &nr, NULL, XA_LIMIT(MONSYNC_FIRST_LINE, MONSYNC_NR_LINES - 1), GFP_KERNEL_ACCOUNT))
		return 0;
	/* A writer reads every lower line, so no lower page may be missing. */
	for (page = 1; page <= nr / LINES_PER_PAGE; page++) {
		if (!monsync_lines_page(obj, page))
			add_page(obj, page);
		if (!monsync_lines_page(obj, page)) {
			xa_erase(&obj->lines, nr);
			return 0;
		}
	}
	return nr;
}

/* A writer reads this after it has claimed the word, so it finds every reader that has joined. */
static void set_nr_lines(struct monsync_object *obj, u32 nr_lines)
{
	obj->nr_lines = nr_lines;
	WRITE_ONCE(obj->page->nr_lines, nr_lines);
}

/**
 * monsync_line_assign() - give a reserved line to a client, or else free it
 * @obj: the object
 * @nr: the line's number
 * @client: the client, or NULL. A client that has a line already keeps that one.
 *
 * Context: The object is locked, unless @client is NULL.
 */
void monsync_line_assign(struct monsync_object *obj, u32 nr, struct monsync_client *client)
{
	struct monsync_line *line = page_address(monsync_lines_page(obj, nr / LINES_PER_PAGE));

	if (!client || client->line) {
		xa_erase(&obj->lines, nr);
		return;
	}
	line += nr % LINES_PER_PAGE;
	*line = (struct monsync_line){ .id = client->id };
	client->line_nr = nr;
	WRITE_ONCE(client->line, line);
	xa_store(&obj->lines, nr, client, GFP_NOWAIT); /* the place is reserved, so this cannot fail */
	set_nr_lines(obj, max(obj->nr_lines, nr + 1));
}

/**
 * monsync_line_free() - free the line of a client that is ending
 * @client: a client that has a line, all of whose entries are empty
 *
 * Context: The object is locked.
 */
void monsync_line_free(struct monsync_client *client)
{
	struct monsync_object *obj = client->obj;
	u32 nr_lines = obj->nr_lines, steps = MONSYNC_LINES_PER_STEP;

	WRITE_ONCE(client->line->id, 0);
	xa_erase(&obj->lines, client->line_nr);
	while (nr_lines > MONSYNC_FIRST_LINE && steps-- && !xa_load(&obj->lines, nr_lines - 1))
		nr_lines--;
	set_nr_lines(obj, nr_lines);
}
