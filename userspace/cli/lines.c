// SPDX-License-Identifier: MIT
/*
 * Splitting standard input into lines. Reading and splitting are separate calls, so that work can
 * wait for input and for its jobs at the same time.
 */
#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"

#define CHUNK		65536
#define BYTE_ORDER_MARK	"\xef\xbb\xbf"

void read_more(struct lines *lines)
{
	ssize_t got;

	if (lines->start) {
		lines->end -= lines->start;
		memmove(lines->buffer, lines->buffer + lines->start, lines->end);
		lines->start = 0;
	}
	if (lines->capacity - lines->end < CHUNK) {
		lines->capacity = 2 * lines->end + CHUNK;
		lines->buffer = resize(lines->buffer, lines->capacity, 1);
	}
	got = read(STDIN_FILENO, lines->buffer + lines->end, CHUNK);
	if (got < 0)
		complain("cannot read the input: %s", strerror(errno));
	lines->end += got > 0 ? (size_t)got : 0;
	lines->at_end = got <= 0;
	lines->failed = got < 0;
}

/*
 * Returns NULL if no whole line is buffered, or after an error. The line is valid until the next
 * read_more().
 */
char *next_line(struct lines *lines, size_t *size)
{
	size_t left = lines->end - lines->start;
	char *line = lines->buffer + lines->start, *end;

	if (!left || lines->failed)
		return NULL;
	end = memchr(line + lines->searched, lines->null ? '\0' : '\n', left - lines->searched);
	*size = end ? (size_t)(end - line) : left;
	/* The byte after the newline counts too, since in UTF-16 it may be the line's only zero. */
	if (!lines->null &&
	    memchr(line + lines->searched, '\0', (*size + 2 < left ? *size + 2 : left) - lines->searched)) {
		complain("line %" PRIu64 " of the input has a zero byte; %s", lines->number + 1,
			 "convert UTF-16 with iconv, or give -z for the output of 'find -print0'");
		lines->at_end = lines->failed = true;
		return NULL;
	}
	lines->searched = end ? 0 : left;
	if (!end && !lines->at_end)
		return NULL;
	lines->start += *size + !!end;
	if (!lines->null && end && *size && end[-1] == '\r')
		--*size;
	if (lines->number++ || lines->null || *size < strlen(BYTE_ORDER_MARK) ||
	    memcmp(line, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
		return line;
	*size -= strlen(BYTE_ORDER_MARK);
	return line + strlen(BYTE_ORDER_MARK);
}
