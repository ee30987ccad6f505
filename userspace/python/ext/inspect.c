// SPDX-License-Identifier: MIT
/* Inspection, as tuples to which monsync/_inspect.py gives names. */
#include "binding.h"

/* Frees @array. A negative @count is the result of the call that was to fill it. */
static PyObject *list_of(void *array, long count, size_t size, PyObject *(*convert)(const void *))
{
	PyObject *list = count < 0 ? raise_result((int)count, NULL) : PyList_New(count);

	for (long i = 0; list && i < count; i++) {
		PyObject *item = convert((char *)array + i * size);

		if (!item || PyList_SetItem(list, i, item))
			Py_CLEAR(list);
	}
	free(array);
	return list;
}

static PyObject *from_party(const void *element)
{
	const struct monsync_party *party = element;

	return Py_BuildValue("iiIIIId", party->pid, party->tid, party->state, party->op, party->n,
			     party->cond, (double)party->waited_ns / 1e9);
}

static PyObject *from_step(const void *element)
{
	const struct monsync_step *step = element;

	return Py_BuildValue("iiIIKs", step->pid, step->tid, step->op, step->index,
			     (unsigned long long)step->id, step->name);
}

static PyObject *from_index(const void *element)
{
	return PyLong_FromUnsignedLong(*(const uint32_t *)element);
}

PyObject *handle_inspect(struct handle *self, PyObject *unused)
{
	struct monsync_party *parties = NULL;
	struct monsync_info info = { 0 };
	PyObject *list;
	int err;

	do {
		size_t capacity = 16 + 2 * ((size_t)info.holders + info.waiters);

		free(parties);
		parties = calloc(capacity, sizeof(*parties));
		err = parties ? monsync_inspect(self->obj, &info, parties, capacity) : -ENOMEM;
	} while (err == -ERANGE);

	list = list_of(parties, err ?: (long)info.holders + (long)info.waiters, sizeof(*parties),
		       from_party);
	if (!list)
		return NULL;
	return Py_BuildValue("s(KKKIIIKKKK)IN", info.name, (unsigned long long)info.id,
			     (unsigned long long)info.data_size, (unsigned long long)info.undo_size,
			     info.count, info.value, info.max, (unsigned long long)info.contended,
			     (unsigned long long)info.deaths, (unsigned long long)info.deadlocks,
			     (unsigned long long)info.owed, info.consistent, list);
}

PyObject *handle_last_deadlock(struct handle *self, PyObject *unused)
{
	struct monsync_step *steps = calloc(MONSYNC_MAX_STEPS, sizeof(*steps));
	int count = steps ? monsync_last_deadlock(self->obj, steps, MONSYNC_MAX_STEPS) : -ENOMEM;

	return list_of(steps, count, sizeof(*steps), from_step);
}

static PyObject *list_numbers(struct handle *self, int (*fill)(struct monsync *, uint32_t *, size_t))
{
	uint32_t *numbers = NULL;
	int capacity, count = 0;

	do {
		capacity = count + 64;
		free(numbers);
		numbers = calloc(capacity, sizeof(*numbers));
		count = numbers ? fill(self->obj, numbers, capacity) : -ENOMEM;
	} while (count > capacity);
	return list_of(numbers, count, sizeof(*numbers), from_index);
}

PyObject *handle_inconsistent(struct handle *self, PyObject *unused)
{
	return list_numbers(self, monsync_set_inconsistent);
}

PyObject *handle_lost(struct handle *self, PyObject *unused)
{
	return list_numbers(self, monsync_lost);
}

static PyObject *from_member(const void *element)
{
	const struct monsync_member *member = element;

	return Py_BuildValue("IiIIi", member->number, member->pid, member->role, member->lost, member->status);
}

PyObject *handle_members(struct handle *self, PyObject *unused)
{
	struct monsync_member *members = malloc(MONSYNC_MAX_MEMBERS * sizeof(*members));
	int count = members ? monsync_members(self->obj, members, MONSYNC_MAX_MEMBERS) : -ENOMEM;

	return list_of(members, count, sizeof(*members), from_member);
}
