// SPDX-License-Identifier: MIT
/* The values of options: numbers, modes, groups, sizes and times. */
#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define DIGITS "0123456789"

struct unit {
	const char *name;
	unsigned int value;
};

static const struct unit bytes_in[] = {
	{ "", 1 }, { "K", 1 << 10 }, { "M", 1 << 20 }, { "G", 1 << 30 }, { NULL, 0 }
};

static const struct unit milliseconds_in[] = {
	{ "ms", 1 }, { "", 1000 }, { "s", 1000 }, { "m", 60000 }, { "h", 3600000 }, { NULL, 0 }
};

/* 0 if @name is not in @table. */
static unsigned int look_up(const struct unit *table, const char *name)
{
	while (table->name && strcmp(table->name, name))
		table++;
	return table->value;
}

/* Unlike strtoull(), takes no sign or space. Returns what follows the number, or NULL. */
static const char *scan_number(const char *text, int base, uint64_t *number)
{
	char *end;

	errno = 0;
	*number = strtoull(text, &end, base);
	return strspn(text, DIGITS) && !errno ? end : NULL;
}

uint32_t parse_number(const char *what, const char *text, uint32_t least, uint32_t most)
{
	uint64_t number;
	const char *rest = scan_number(text, 10, &number);

	if (!rest || *rest || number < least || number > most)
		misuse("%s must be a number from %u to %u, not '%s'", what, least, most, text);
	return number;
}

uint32_t parse_count(const char *what, const char *text, uint32_t least)
{
	return parse_number(what, text, least, INT32_MAX);
}

uint32_t parse_mode(const char *what, const char *text)
{
	uint64_t mode;
	const char *rest = scan_number(text, 8, &mode);

	if (!rest || *rest || !mode || mode > 0777)
		misuse("%s must be an octal number from 1 to 777, not '%s'", what, text);
	return mode;
}

gid_t parse_group(const char *what, const char *text)
{
	const struct group *group = getgrnam(text);

	if (group)
		return group->gr_gid;
	if (text[strspn(text, DIGITS)])
		misuse("%s: there is no group '%s'", what, text);
	return parse_number(what, text, 0, UINT32_MAX - 1);
}

uint64_t parse_size(const char *what, const char *text)
{
	uint64_t size;
	const char *rest = scan_number(text, 10, &size);
	unsigned int unit = rest ? look_up(bytes_in, rest) : 0;

	if (!unit || size > UINT64_MAX / unit)
		misuse("%s must be like 512, 4K, 1M or 1G, not '%s'", what, text);
	return size * unit;
}

/* Rounded up, so that only 0 gives 0. */
uint64_t parse_ms(const char *what, const char *text)
{
	char *rest;
	double number = strtod(text, &rest);
	double ms = number * look_up(milliseconds_in, rest);

	if (rest == text || rest != text + strspn(text, DIGITS ".") ||
	    !look_up(milliseconds_in, rest))
		misuse("%s must be like 200ms, 1.5s, 10m or 2h, not '%s'", what, text);
	if (!ms)
		return 0;
	return ms < (double)INT64_MAX ? (uint64_t)ms + 1 : UINT64_MAX;
}
