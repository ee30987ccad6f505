// SPDX-License-Identifier: MIT
/*
 * sanitized [race]: threads pass data to each other in every way that monsync has.
 * ThreadSanitizer must find no race, unless one is asked for.
 */
#include <assert.h>
#include <monsync.h>
#include <poll.h>
#include <pthread.h>
#include <unistd.h>

#define ROUNDS	20
#define FOREVER	MONSYNC_FOREVER

/* Each thread has a handle of its own. */
struct thread {
	pthread_t id;
	struct monsync *obj;
	int nr;
	void (*round)(struct thread *t);
};

static int counter;

static void in_monitor(struct thread *t)
{
	uint32_t *data = monsync_data(t->obj, NULL);

	assert(!monsync_enter(t->obj, FOREVER));
	assert(!monsync_save(t->obj, data, sizeof(*data)));
	counter++;
	assert(!monsync_leave(t->obj));
}

static void by_turns(struct thread *t)
{
	assert(!monsync_enter(t->obj, FOREVER));
	while (counter % 2 != t->nr)
		assert(!monsync_wait(t->obj, t->nr, FOREVER));
	counter++;
	assert(!monsync_signal(t->obj, !t->nr));
	assert(!monsync_signal_leave(t->obj, counter));
}

static void with_token(struct thread *t)
{
	assert(!(t->nr ? monsync_down : monsync_borrow)(t->obj, 1, FOREVER));
	counter++;
	assert(!(t->nr ? monsync_up : monsync_give_back)(t->obj, 1));
}

static void with_rwlock(struct thread *t)
{
	assert(!monsync_write_lock(t->obj, FOREVER));
	counter++;
	assert(!monsync_downgrade(t->obj) && counter && !monsync_unlock(t->obj));
	assert(!monsync_read_lock(t->obj, FOREVER) && counter && !monsync_unlock(t->obj));
}

static void write_or_peek(struct thread *t)
{
	char *data = monsync_data(t->obj, NULL), copy[64];

	assert(!monsync_peek(t->obj, data, copy, sizeof(copy), FOREVER) && copy[0] == copy[63]);
	assert(!monsync_enter(t->obj, FOREVER));
	counter++;
	data[0] = data[63] = (char)counter;
	assert(!monsync_leave(t->obj));
}

static void with_set(struct thread *t)
{
	assert(!monsync_set_write_lock(t->obj, 3, FOREVER));
	counter++;
	assert(!monsync_set_unlock(t->obj, 3));
}

static void by_request(struct thread *t)
{
	struct pollfd request = { monsync_request_start(t->obj, MONSYNC_ENTER, 1), POLLIN, 0 };

	assert(poll(&request, 1, -1) == 1 && !monsync_request_finish(request.fd));
	counter++;
	assert(!monsync_leave(t->obj) && !close(request.fd));
}

static void as_an_item(struct thread *t)
{
	struct monsync_item item = { t->obj, MONSYNC_ENTER, 1 };
	size_t index;

	assert(t->nr ? !monsync_acquire_any(&item, 1, FOREVER, &index) :
		       !monsync_acquire_all(&item, 1, FOREVER, NULL));
	counter++;
	assert(!monsync_leave(t->obj));
}

/* The race: these locks exclude nobody. */
static void with_a_lock_each(struct thread *t __attribute__((unused)))
{
	struct monsync *own;

	assert(!monsync_monitor_open(&own, NULL, 0, NULL) && !monsync_enter(own, FOREVER));
	counter++;
	assert(!monsync_leave(own));
}

static void ending_inside(struct thread *t)
{
	assert(monsync_enter(t->obj, FOREVER) >= 0);
	counter += ROUNDS;
	pthread_exit(NULL);
}

/* Only the message orders what its sender wrote. */
static void *send_counts(void *queue)
{
	static int counts[ROUNDS];

	for (int *count = counts; count < counts + ROUNDS; count++) {
		*count = 1;
		assert(!monsync_queue_put(queue, &count, sizeof(count), FOREVER));
	}
	return NULL;
}

static void through_a_queue(struct monsync_attr attr)
{
	struct monsync_queue *queue;
	pthread_t sender;
	size_t size;
	int *count;

	assert(!monsync_queue_open(&queue, NULL, 0, &attr));
	assert(!pthread_create(&sender, NULL, send_counts, queue));
	for (int i = 0; i < ROUNDS; i++)
		assert(!monsync_queue_get(queue, &count, sizeof(count), &size, FOREVER) && *count);
	assert(!pthread_join(sender, NULL));
	monsync_queue_close(queue);
}

static void *run_rounds(void *thread)
{
	struct thread *t = thread;

	for (int i = 0; i < ROUNDS; i++)
		t->round(t);
	return NULL;
}

static void run(void (*round)(struct thread *t), typeof(monsync_sem_open) *open,
		unsigned int flags, struct monsync_attr attr)
{
	struct thread t[] = { { .nr = 0, .round = round }, { .nr = 1, .round = round } };

	counter = 0;
	assert(!open(&t[0].obj, NULL, flags, &attr) && !monsync_reopen(&t[1].obj, t[0].obj, 0));
	for (int i = 0; i < 2; i++)
		assert(!pthread_create(&t[i].id, NULL, run_rounds, &t[i]));
	for (int i = 0; i < 2; i++)
		assert(!pthread_join(t[i].id, NULL));
	assert(counter == 2 * ROUNDS || round == with_a_lock_each);
	monsync_close(t[0].obj);
	monsync_close(t[1].obj);
}

#define RUN(round, kind, flags, ...) \
	run(round, monsync_##kind##_open, flags, (struct monsync_attr){ __VA_ARGS__ })

int main(int argc, char **argv __attribute__((unused)))
{
	if (argc > 1) {
		RUN(with_a_lock_each, monitor, 0, 0);
		return 0;
	}
	RUN(in_monitor, monitor, 0, .data_size = 4, .undo_size = 4);
	RUN(by_turns, monitor, 0, 0);
	RUN(by_turns, monitor, MONSYNC_HOARE, 0);
	RUN(with_token, sem, 0, .value = 1);
	RUN(with_rwlock, rwlock, 0, 0);
	RUN(write_or_peek, monitor, MONSYNC_PEEKABLE, .data_size = 64);
	RUN(with_set, set, 0, .count = 4);
	RUN(by_request, monitor, 0, 0);
	RUN(as_an_item, monitor, 0, 0);
	RUN(ending_inside, monitor, 0, 0);
	through_a_queue((struct monsync_attr){ .data_size = 128 });
	through_a_queue((struct monsync_attr){ .count = 2, .message_size = sizeof(int *) });
	return 0;
}
