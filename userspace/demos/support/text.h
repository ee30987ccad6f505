/* SPDX-License-Identifier: MIT */
/* Text files, which may hold any bytes. */
#ifndef TEXT_H
#define TEXT_H

#include <stddef.h>

char *load_file(const char *path, size_t *size);

/* Up to the first newline that gives more than @least bytes; with none, all @size. */
size_t piece_length(const char *text, size_t size, size_t least);

/* A last line with no newline counts too. */
size_t count_lines(const char *text, size_t size);

/* Says how far a copy into @place got: to @line, with @size bytes written at @text. */
void show_torn(const char *place, size_t line, const char *text, size_t size);

#endif /* TEXT_H */
