// SPDX-License-Identifier: MIT
/* The values of options: numbers, modes, groups, sizes and times. */
#include <errno.h>
#include <grp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

#define DIGITS "0123456789"

/*
 * @names lists a unit's spellings, each between commas. An ambiguous unit has no @value, and @why
 * explains the ambiguity.
 */
struct unit {
	const char *names;
	double value;
	const char *why;
};

#define DECIMAL(letter) "it could count in 1000s or in 1024s; write " letter " or " letter "iB for 1024s"

static const struct unit bytes_in[] = {
	{ ",,B,", 1, NULL },
	{ ",K,k,KiB,Ki,kib,kiB,", 0x1p10, NULL },
	{ ",M,m,MiB,Mi,mib,miB,", 0x1p20, NULL },
	{ ",G,g,GiB,Gi,gib,giB,", 0x1p30, NULL },
	{ ",T,t,TiB,Ti,tib,tiB,", 0x1p40, NULL },
	{ ",KB,kB,kb,Kb,", 0, DECIMAL("K") },
	{ ",MB,mB,mb,Mb,", 0, DECIMAL("M") },
	{ ",GB,gB,gb,Gb,", 0, DECIMAL("G") },
	{ ",TB,tB,tb,Tb,", 0, DECIMAL("T") },
	{ }
};

static const struct unit milliseconds_in[] = {
	{ ",ms,msec,", 1, NULL },
	{ ",,s,S,sec,secs,second,seconds,", 1e3, NULL },
	{ ",m,min,mins,minute,minutes,", 60e3, NULL },
	{ ",h,H,hr,hour,hours,", 3600e3, NULL },
	{ ",d,D,day,days,", 86400e3, NULL },
	{ ",M,", 0, "M could be minutes or months; write m for minutes" },
	{ }
};

/* Parses a number such as 1.5 followed by a unit. Returns a negative number for anything else. */
static double scan_quantity(const char *what, const char *text, const struct unit *unit)
{
	size_t length = strspn(text, DIGITS ".");
	const char *why = NULL;
	char name[16], *end;
	double number = strtod(text, &end);

	if (!length || end != text + length || strlen(end) > sizeof(name) - 3)
		return -1;
	snprintf(name, sizeof(name), ",%s,", end + (end[0] == ' ' && end[1]));
	while (unit->names && (strchr(end, ',') || !strstr(unit->names, name)))
		unit++;
	if (*end == ',')
		why = "a comma could mark thousands or a fraction; write 1500 or 1.5";
	if (*end == ':')
		why = "it could be hours and minutes, or minutes and seconds; write it as 90m or 90s";
	if (why || unit->why)
		misuse("%s: '%s' is ambiguous: %s", what, text, why ?: unit->why);
	return unit->names ? number * unit->value : -1;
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
	double size = scan_quantity(what, text, bytes_in);

	if (size < 0 || size >= 0x1p64 || size != (double)(uint64_t)size)
		misuse("%s must be a whole number of bytes, like 512, 4K, 1.5M or 1GiB, not '%s'", what, text);
	return (uint64_t)size;
}

/* Rounded up, so that only 0 gives 0. */
uint64_t parse_ms(const char *what, const char *text)
{
	double ms = scan_quantity(what, text, milliseconds_in);

	if (ms < 0)
		misuse("%s must be like 200ms, 1.5s, 10m, 2h or 1d, not '%s'", what, text);
	if (!ms)
		return 0;
	return ms < (double)INT64_MAX ? (uint64_t)ms + 1 : UINT64_MAX;
}
