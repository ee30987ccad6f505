// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "demo.h"
#include "text.h"

#define EXCERPT 14

char *load_file(const char *path, size_t *size)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK);
	size_t room = 0;
	char *text = NULL;
	struct stat st;
	ssize_t got;

	check(fd >= 0 && !fstat(fd, &st), "cannot open %s: %m", path);
	check(!S_ISDIR(st.st_mode), "%s is a directory; give a text file", path);
	check(S_ISREG(st.st_mode), "%s is not a regular file; give a text file", path);

	/* st_size is only a hint: a file in /proc claims to be empty. */
	*size = 0;
	do {
		if (*size == room) {
			room += st.st_size + BUFSIZ;
			text = realloc(text, room);
			check(text, "%s does not fit in memory", path);
		}
		got = read(fd, text + *size, room - *size);
		check(got >= 0, "cannot read %s: %m", path);
		*size += got;
	} while (got);
	close(fd);
	return text;
}

size_t piece_length(const char *text, size_t size, size_t least)
{
	const char *newline = least < size ? memchr(text + least, '\n', size - least) : NULL;

	return newline ? (size_t)(newline - text) + 1 : size;
}

size_t count_lines(const char *text, size_t size)
{
	size_t lines = 0;

	for (size_t at = 0; at < size; at += piece_length(text + at, size - at, 0))
		lines++;
	return lines;
}

void show_torn(const char *place, size_t line, const char *text, size_t size)
{
	char tail[EXCERPT + 1] = "";
	size_t from = size;

	while (from && text[from - 1] != '\n' && size - from < EXCERPT)
		from--;
	for (size_t i = from; i < size; i++)
		tail[i - from] = isprint((unsigned char)text[i]) ? text[i] : '?';

	if (*tail)
		say("finds line %zu half-written in the %s: \"%s%s\"", line, place,
		    from && text[from - 1] != '\n' ? "..." : "", tail);
	else
		say("finds an update of the %s cut short, before line %zu", place, line + 1);
}
