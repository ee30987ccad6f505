// SPDX-License-Identifier: MIT
/* Data under an undo log: how the victim changes it, and what the survivors must find. */
#include <errno.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "step.h"

/* The edits overlap, so only undoing them last to first gives the right bytes. */
static const struct { size_t at, size; } edits[] = { { 3, 8 }, { 5, 41 } };

static unsigned char *data(void)
{
	return monsync_data(objects[scene->object], NULL);
}

static int save(const void *at, size_t size)
{
	return scene->object == SET ? monsync_set_save(objects[SET], INDEX, at, size) :
				      monsync_save(objects[scene->object], at, size);
}

static int restore(void)
{
	return scene->object == SET ? monsync_set_rollback(objects[SET], INDEX) : monsync_rollback(objects[scene->object]);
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

static void compare(const unsigned char *bytes, bool *is_old, bool *is_new)
{
	unsigned char image[DATA_SIZE];

	write_original(image);
	*is_old = !memcmp(bytes, image, DATA_SIZE);
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++)
		edit(image, i);
	*is_new = !memcmp(bytes, image, DATA_SIZE);
}

/* After a refused save, the rollback may fail. A log that lacks a change must never be applied. */
static void recover(void)
{
	struct monsync *obj = objects[scene->object];
	int err = restore();

	if (err == -ENOSPC && board->refused) {
		stage_data();
		err = monsync_mark_consistent(obj);
	}
	expect(!err, "the rollback failed");
}

void check_data(int result)
{
	bool is_old, is_new;

	if (result == MONSYNC_OWNER_DIED) {
		recover();
		board->marks[scene->object] = MAYBE;
	}
	compare(data(), &is_old, &is_new);
	check_commit(is_old, is_new);
}

void check_commit(bool is_old, bool is_new)
{
	expect(is_old || is_new, "the data was neither as before the change nor as after it");
	expect(is_old || board->committed != NO, "a change was kept that had no commit");
	expect(is_new || board->committed != SURELY, "a commit was undone");
}

static void check_peek(int result, const unsigned char *copy, uint64_t deadline)
{
	bool is_old, is_new;

	compare(copy, &is_old, &is_new);
	expect(result >= 0 || (result == -ETIMEDOUT && !deadline), "a peeker was left waiting");
	expect(result || is_old || is_new, "a peek was torn");
	expect(result <= 0 || board->marks[scene->object] != NO, "a peek told of a death that was none");
}

void peek_at_data(uint64_t deadline)
{
	unsigned char copy[DATA_SIZE];

	check_peek(monsync_peek(objects[scene->object], data(), copy, DATA_SIZE, deadline), copy, deadline);
}

/* While a peeker is stopped: a whole write through the library, or half of one through the module. */
void begin_to_overtake(void)
{
	take(scene->object == MONITOR ? LIBRARY : IOCTLS, scene->object, MONSYNC_NOWAIT);
	edit(data(), 0);
	if (scene->object == MONITOR)
		end_overtaking();
}

void end_overtaking(void)
{
	if (board->committed)
		return;
	edit(data(), 1);
	committed();
	release(scene->object == MONITOR ? LIBRARY : IOCTLS, scene->object);
}

/* The victim's actions */

/* The victim sets done before it checks the copy, since the check is not worth stepping through. */
void peek_once(void)
{
	unsigned char copy[DATA_SIZE];
	int result = monsync_peek(objects[scene->object], data(), copy, DATA_SIZE, MONSYNC_NOWAIT);

	board->done = true;
	check_peek(result, copy, MONSYNC_NOWAIT);
}

void edit_data(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
		must(!save(data() + edits[i].at, edits[i].size));
		edit(data(), i);
	}
}

/* Saves until a save is refused, because the log is full or because the object is inconsistent. */
void overflow_log(void)
{
	int err;

	board->refused = true;
	do {
		err = save(data(), DATA_SIZE - 1);
	} while (!err);
	must(err == -ENOSPC || err == -EOWNERDEAD);
}

/* No save covers the last byte. */
void edit_unsaved(void)
{
	data()[DATA_SIZE - 1]++;
}

/* Spoils a byte that it has saved, and then writes all the data anew. */
static bool rewrite(void *obj)
{
	board->refused = true;
	must(!monsync_save(obj, data(), DATA_SIZE));
	edit_unsaved();
	stage_data();
	return true;
}

void repair_by_function(void)
{
	const struct monsync_item item = { objects[scene->object], takes[scene->object], 1 };

	board->marks[scene->object] = MAYBE;
	must(!monsync_repair(&item, rewrite, item.obj));
}

void roll_back(void)
{
	must(!restore());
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
		must(!perform(LIBRARY, CALL(takes[o], objects[o], INDEX)));
		edit_data();
		_exit(0);
	}
	must(wait(&status) > 0 && !status);
}

void take_over(void)
{
	enum object o = scene->object;

	must(perform(LIBRARY, CALL(takes[o], objects[o], INDEX)) == MONSYNC_OWNER_DIED);
}

void leave_unrepaired(void)
{
	must(!perform(LIBRARY, CALL(releases[scene->object], objects[scene->object])));
}
