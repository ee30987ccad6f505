/* SPDX-License-Identifier: MIT */
/* Text files, which may hold any bytes. */
#ifndef TEXT_H
#define TEXT_H

#include <stddef.h>

char *load_file(const char *path, size_t *size);

/*
 * Returns the length of the shortest run of whole lines that is longer than @least bytes, or @size
 * if there is none.
 */
size_t piece_length(const char *text, size_t size, size_t least);

/* A last line with no newline counts too. */
size_t count_lines(const char *text, size_t size);

/* Reports an interrupted copy into @place, which reached @line and wrote @size bytes at @text. */
void show_torn(const char *place, size_t line, const char *text, size_t size);

#endif /* TEXT_H */
