// SPDX-License-Identifier: MIT
/* Three ways to pass messages between processes, behind the benchmark's interface. */
#include <fcntl.h>
#include <mqueue.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"

#define DEPTH			64
#define UNPRIVILEGED_DEPTH	10	/* the default of fs.mqueue.msg_max */

/* What monsync's queue takes for itself, and for each message. */
#define QUEUE_HEADER	32
#define MESSAGE_HEADER	8

static struct monsync_queue *queue;
static mqd_t mq;
static int sockets[2];

/* Returns the depth that it got. */
static long open_mq(long size)
{
	struct mq_attr attr = { .mq_maxmsg = DEPTH, .mq_msgsize = size };
	char name[32];

	snprintf(name, sizeof(name), "/monsync-bench-%d", getpid());
	mq = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &attr);
	if (mq < 0) {
		attr.mq_maxmsg = UNPRIVILEGED_DEPTH;
		mq = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &attr);
	}
	check(mq >= 0 && !mq_unlink(name));
	return attr.mq_maxmsg;
}

static void create_mq(const struct side *side)
{
	open_mq(side->size);
}

static void destroy_mq(void)
{
	mq_close(mq);
}

static void mq_put(const void *message, size_t size)
{
	check(!mq_send(mq, message, size, 0));
}

static void mq_get(void *buffer, size_t size)
{
	check(mq_receive(mq, buffer, size, NULL) == (ssize_t)size);
}

const struct lock posix_queue = {
	.create = create_mq, .destroy = destroy_mq, .put = mq_put, .get = mq_get,
};

/* It gets room for as many messages as a POSIX queue can have. */
static void create_queue(const struct side *side)
{
	struct monsync_attr attr = {
		.data_size = QUEUE_HEADER + open_mq(side->size) * (MESSAGE_HEADER + side->size),
	};

	destroy_mq();
	check(!monsync_queue_open(&queue, NULL, 0, &attr));
}

static void meet_queue(void)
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
	.create = create_queue, .attach = meet_queue, .destroy = destroy_queue,
	.put = queue_put, .get = queue_get,
};

static void create_sockets(const struct side *side)
{
	check(!socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets));
}

static void destroy_sockets(void)
{
	close(sockets[0]);
	close(sockets[1]);
}

static void socket_put(const void *message, size_t size)
{
	check(send(sockets[0], message, size, 0) == (ssize_t)size);
}

static void socket_get(void *buffer, size_t size)
{
	check(recv(sockets[1], buffer, size, 0) == (ssize_t)size);
}

const struct lock packet_socket = {
	.create = create_sockets, .destroy = destroy_sockets, .put = socket_put, .get = socket_get,
};
