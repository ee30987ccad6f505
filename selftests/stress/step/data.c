// SPDX-License-Identifier: MIT
/* Data under an undo log: how the victim changes it, and what the survivors must find. */
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "step.h"

/* They overlap, so only undoing them last to first gives the right bytes. */
static const struct { size_t at, size; } edits[] = { { 3, 8 }, { 5, 41 } };

static unsigned char *data(void)
{
	return monsync_data(objects[scene->object], NULL);
}

/* Each victim has other bytes, so that an earlier one's log would show. */
static void write_original(unsigned char *bytes)
{
	for (size_t i = 0; i < DATA_SIZE; i++)
		bytes[i] = (steps + i) % 128;
}

static void edit(unsigned char *bytes, size_t i)
{
	memset(bytes + edits[i].at, 128 + i, edits[i].size);
}

void stage_data(void)
{
	write_original(data());
}

void check_data(int result)
{
	unsigned char image[DATA_SIZE];
	bool is_old, is_new;

	if (result == MONSYNC_OWNER_DIED) {
		expect(!monsync_rollback(objects[scene->object]), "the rollback failed");
		board->marks[scene->object] = MAYBE;
	}
	write_original(image);
	is_old = !memcmp(data(), image, DATA_SIZE);
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++)
		edit(image, i);
	is_new = !memcmp(data(), image, DATA_SIZE);
	check_commit(is_old, is_new);
}

void check_commit(bool is_old, bool is_new)
{
	expect(is_old || is_new, "the data was neither as before the change nor as after it");
	expect(is_old || board->committed != NO, "a change was kept that had no commit");
	expect(is_new || board->committed != SURELY, "a commit was undone");
}

/* The victim's actions */

void edit_data(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
		must(!monsync_save(objects[scene->object], data() + edits[i].at, edits[i].size));
		edit(data(), i);
	}
}

void roll_back(void)
{
	must(!monsync_rollback(objects[scene->object]));
}

void committing(void)
{
	board->committed = MAYBE;
}

void committed(void)
{
	board->committed = SURELY;
}

/* Another process dies in the middle of a change. */
void lose_an_owner(void)
{
	enum object o = scene->object;
	int status;

	board->marks[o] = SURELY;
	if (!fork()) {
		must(!perform(LIBRARY, CALL(takes[o], objects[o])));
		edit_data();
		_exit(0);
	}
	must(wait(&status) > 0 && !status);
}

void take_over(void)
{
	enum object o = scene->object;

	must(perform(LIBRARY, CALL(takes[o], objects[o])) == MONSYNC_OWNER_DIED);
}
