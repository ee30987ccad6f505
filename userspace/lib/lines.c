// SPDX-License-Identifier: MIT
/* Mapping the lines that do not fit in an object's page. */
#undef _FILE_OFFSET_BITS
#define _FILE_OFFSET_BITS 64

#include <sys/mman.h>

#include "lines.h"

struct monsync_line monsync_no_line = {
	.entries = { [0 ... MONSYNC_NR_ENTRIES - 1] = MONSYNC_WORD_REVOKED },
	.claiming = MONSYNC_WORD_REVOKED,
};

struct monsync_line *monsync_map_lines(struct monsync *obj)
{
	struct monsync_line *lines = MAP_FAILED, *first = NULL;
	int saved = errno;

	/* The program may have closed the descriptor, and opened a file that must not be written to. */
	if (monsync_owns_fd(obj))
		lines = mmap(NULL, LINES_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, READ_ONCE(obj->fd),
			     (off_t)READ_ONCE(obj->lines_offset));
	if (lines != MAP_FAILED &&
	    !__atomic_compare_exchange_n(&obj->lines, &first, lines, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
		munmap(lines, LINES_SIZE);
	errno = saved;
	return READ_ONCE(obj->lines);
}
