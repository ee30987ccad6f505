// SPDX-License-Identifier: MIT
/* Boost.Interprocess's queue, as a plugin, so that the benchmark builds without Boost. */
#include <boost/interprocess/ipc/message_queue.hpp>
#include <optional>
#include <string>
#include <unistd.h>

namespace ipc = boost::interprocess;

static std::optional<ipc::message_queue> queue;

extern "C" void boost_create(size_t depth, size_t size)
{
	const std::string name = "monsync-bench-" + std::to_string(getpid());

	queue.emplace(ipc::create_only, name.c_str(), depth, size);
	ipc::message_queue::remove(name.c_str());
}

extern "C" void boost_put(const void *message, size_t size)
{
	queue->send(message, size, 0);
}

extern "C" void boost_get(void *buffer, size_t size)
{
	ipc::message_queue::size_type got;
	unsigned int priority;

	queue->receive(buffer, size, got, priority);
}
