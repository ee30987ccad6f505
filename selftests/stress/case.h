/* SPDX-License-Identifier: MIT */
/* Running a case that makes many processes, and explaining its failure. */
#ifndef STRESS_CASE_H
#define STRESS_CASE_H

#include <monsync.h>
#include <stdbool.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))

/* The number in the environment variable @name, or @fallback if that is not set. */
uint64_t setting(const char *name, uint64_t fallback);

/* Prints the TAP plan. */
void plan_cases(unsigned int count);

/* Runs @body in a child, kills whatever that leaves behind, and prints the TAP result. */
bool run_case(const char *name, void (*body)(const void *arg), const void *arg);

/* Prints all that inspection shows. */
void show_object(const char *label, struct monsync *obj);

#endif
