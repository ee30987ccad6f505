// SPDX-License-Identifier: MIT
/* The byte queue, and the peers of both sorts of queue, behind the benchmark's interface. */
#include <dlfcn.h>
#include <fcntl.h>
#include <mqueue.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"

#define DEPTH			64
#define UNPRIVILEGED_DEPTH	10	/* the default of fs.mqueue.msg_max */

/* The byte queue's overhead: its header, and the header of each message. */
#define QUEUE_HEADER	32
#define MESSAGE_HEADER	8

static struct monsync_queue *queue;
static mqd_t mq;
static int sockets[2];

static void create_sockets(const struct side *side)
{
	check(!socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets));
}

static void destroy_sockets(void)
{
	close(sockets[0]);
	close(sockets[1]);
}

static void socket_put_on(int way, const void *message, size_t size)
{
	check(send(sockets[way], message, size, 0) == (ssize_t)size);
}

static void socket_get_from(int way, void *buffer, size_t size)
{
	check(recv(sockets[!way], buffer, size, 0) == (ssize_t)size);
}

static void socket_put(const void *message, size_t size)
{
	socket_put_on(0, message, size);
}

static void socket_get(void *buffer, size_t size)
{
	socket_get_from(0, buffer, size);
}

const struct lock packet_socket = {
	.create = create_sockets, .destroy = destroy_sockets, .put = socket_put, .get = socket_get,
	.put_on = socket_put_on, .get_from = socket_get_from,
};

/*
 * Returns the queue's depth. If @size is above the user's limit, no queue is opened, and the result
 * is the depth that it would have had.
 */
static long open_mq(long size)
{
	struct mq_attr attr = { .mq_maxmsg = DEPTH, .mq_msgsize = size };
	char name[32];

	setrlimit(RLIMIT_MSGQUEUE, &(struct rlimit){ RLIM_INFINITY, RLIM_INFINITY });
	snprintf(name, sizeof(name), "/monsync-bench-%d", getpid());
	mq = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &attr);
	if (mq < 0) {
		attr.mq_maxmsg = UNPRIVILEGED_DEPTH;
		mq = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &attr);
	}
	check(mq < 0 ? errno == EINVAL : !mq_unlink(name));
	return attr.mq_maxmsg;
}

/* Every queue gets room for as many messages as a POSIX queue can have. */
long queue_depth(long size)
{
	long depth = open_mq(size);

	mq_close(mq);
	return depth;
}

/* If no POSIX queue can be opened for this size, this side uses a socket instead. */
static void create_mq(const struct side *side)
{
	open_mq(side->size);
	create_sockets(side);
}

static void destroy_mq(void)
{
	mq_close(mq);
	destroy_sockets();
}

static void mq_put(const void *message, size_t size)
{
	if (mq < 0)
		socket_put(message, size);
	else
		check(!mq_send(mq, message, size, 0));
}

static void mq_get(void *buffer, size_t size)
{
	if (mq < 0)
		socket_get(buffer, size);
	else
		check(mq_receive(mq, buffer, size, NULL) == (ssize_t)size);
}

const struct lock posix_queue = {
	.create = create_mq, .destroy = destroy_mq, .put = mq_put, .get = mq_get,
};

static struct {
	void (*create)(size_t depth, size_t size);
	void (*put)(const void *message, size_t size);
	void (*get)(void *buffer, size_t size);
} boost;

const char *lacks_boost(void)
{
	void *plugin = dlopen("$ORIGIN/monsync-bench-boost.so", RTLD_NOW);

	if (!plugin)
		return "Boost";
	boost.create = dlsym(plugin, "boost_create");
	boost.put = dlsym(plugin, "boost_put");
	boost.get = dlsym(plugin, "boost_get");
	return NULL;
}

static void create_boost(const struct side *side)
{
	boost.create((size_t)queue_depth(side->size), (size_t)side->size);
}

static void boost_put(const void *message, size_t size)
{
	boost.put(message, size);
}

static void boost_get(void *buffer, size_t size)
{
	boost.get(buffer, size);
}

const struct lock boost_queue = { .create = create_boost, .put = boost_put, .get = boost_get };

static void create_queue(const struct side *side)
{
	struct monsync_attr attr = {
		.data_size = QUEUE_HEADER + queue_depth(side->size) * (MESSAGE_HEADER + side->size),
	};

	check(!monsync_queue_open(&queue, NULL, 0, &attr));
}

static void warm_up_queue(void)
{
	struct monsync *monitor = monsync_queue_monitor(queue);

	check(!monsync_enter(monitor, MONSYNC_FOREVER) && !monsync_leave(monitor));
}

static void destroy_queue(void)
{
	monsync_queue_close(queue);
}

static void queue_put(const void *message, size_t size)
{
	check(!monsync_queue_put(queue, message, size, MONSYNC_FOREVER));
}

static void queue_get(void *buffer, size_t size)
{
	size_t got;

	check(!monsync_queue_get(queue, buffer, size, &got, MONSYNC_FOREVER) && got == size);
}

const struct lock our_queue = {
	.create = create_queue, .attach = warm_up_queue, .destroy = destroy_queue,
	.put = queue_put, .get = queue_get,
};
