/* SPDX-License-Identifier: MIT */
/* Queues. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_QUEUE_HPP
#define MONSYNCPP_QUEUE_HPP

#include <monsyncpp/members.hpp>

#include <string_view>

namespace monsyncpp {

class queue;

namespace detail {

/* A queue's handle, which stays open while a slot or a message refers to it. */
struct open_queue : name_of {
	using name_of::name_of;
	open_queue(const open_queue &) = delete;
	~open_queue() { monsync_queue_close(handle); }

	monsync_queue *handle = nullptr;
};

/* A reserved slot or a taken message. Unless it has been finished, it is cancelled. */
class in_hand {
public:
	in_hand(in_hand &&) noexcept = default;
	~in_hand() { cancel(); }

	in_hand &operator=(in_hand &&other) noexcept
	{
		if (this != &other) {
			cancel();
			held = other.held;
			from = std::move(other.from);
		}
		return *this;
	}

	/* Aligned for any type. */
	void *data() const noexcept { return held.bytes; }
	size_t size() const noexcept { return held.size; }

	/* Frees a reserved slot, or returns a taken message to the back of the queue. */
	void cancel() noexcept { finish(monsync_queue_cancel); }

protected:
	in_hand(const std::shared_ptr<open_queue> &of, const monsync_message &what) noexcept : held(what), from(of) {}

	/*
	 * The result is ignored: @how fails only if this process does not hold the slot, as in a
	 * forked child.
	 */
	void finish(int (*how)(monsync_queue *, monsync_message *)) noexcept
	{
		if (from)
			how(from->handle, &held);
		from.reset();
	}

	monsync_message held;
	std::shared_ptr<open_queue> from;
};

} /* namespace detail */

/* A reserved slot. If it is destroyed before commit(), nothing is sent. */
class slot : public detail::in_hand {
public:
	void commit(size_t size)
	{
		if (!from)
			throw std::system_error(EPERM, std::generic_category(), "the slot has been committed or cancelled");
		from->check(monsync_queue_commit(from->handle, &held, size));
		from.reset();
	}

private:
	friend queue;

	slot(const std::shared_ptr<detail::open_queue> &of, const monsync_message &what) noexcept : in_hand(of, what) {}
};

/* A taken message. If it is destroyed before done(), it returns to the back of the queue. */
class message : public detail::in_hand {
public:
	std::string_view view() const noexcept { return { static_cast<const char *>(data()), size() }; }

	/* How often it has been taken: 1 the first time. */
	uint32_t deliveries() const noexcept { return held.deliveries; }

	void done() noexcept { finish(monsync_queue_done); }

	/* Returns it to its place at the front of the queue. This delivery is not counted. */
	void put_back() noexcept { finish(monsync_queue_put_back); }

private:
	friend queue;

	message(const std::shared_ptr<detail::open_queue> &of, const monsync_message &what) noexcept
		: in_hand(of, what) {}
};

/*
 * A queue of messages, which are any bytes. With a count and a message_size in its attributes
 * it has slots. After a shutdown, a call that cannot go on throws std::errc::broken_pipe. One
 * that would wait for a lost member throws std::errc::connection_reset.
 */
class queue : public detail::named, public detail::with_members<queue> {
public:
	/* A null name makes an anonymous queue. MONSYNC_READ_ONLY opens one to inspect. */
	explicit queue(const char *name, unsigned int flags = 0, const monsync_attr &attr = {})
		: named(name)
	{
		if (flags & MONSYNC_READ_ONLY)
			adopt(detail::opened::read_only(name, flags, attr));
		else
			check(monsync_queue_open(&shared->handle, name, flags, &attr));
	}

	explicit queue(const std::string &name, unsigned int flags = 0,
		       const monsync_attr &attr = {})
		: queue(c_name(name), flags, attr) {}

	explicit queue(detail::opened &&found) : named(found.info.name) { adopt(std::move(found)); }

	queue(queue &&) = default;
	queue &operator=(queue &&) = default;

	/* Takes over a descriptor of a queue, unless it throws. */
	static queue from_fd(int fd) { return detail::opened::take_over<queue>(fd); }

	/* Another handle of the same queue. @flags is 0 or MONSYNC_ANY_THREAD. */
	queue reopen(unsigned int flags = 0) const { return queue(detail::opened::again(*this, object(), flags)); }

	monsync_queue *native_handle() const noexcept { return shared ? shared->handle : nullptr; }

	/* The descriptor, to pass to another process. The caller must not close it. */
	int fd() const { return check(monsync_fd(object())); }

	void put(std::string_view bytes) { send(bytes, detail::forever); }
	[[nodiscard]] bool try_put(std::string_view bytes) { return try_put_for(bytes, {}); }

	[[nodiscard]] bool try_put_for(std::string_view bytes, detail::nanoseconds time)
	{
		return send(bytes, detail::within(time));
	}

	template <class Time>
	[[nodiscard]] bool try_put_until(std::string_view bytes, Time time)
	{
		return try_put_for(bytes, detail::until(time));
	}

	std::string get() { return *receive(detail::forever); }
	[[nodiscard]] std::optional<std::string> try_get() { return try_get_for({}); }
	[[nodiscard]] std::optional<std::string> try_get_for(detail::nanoseconds time) { return receive(detail::within(time)); }

	template <class Time>
	[[nodiscard]] std::optional<std::string> try_get_until(Time time) { return try_get_for(detail::until(time)); }

	/* The calls from here to shutdown() are only for a queue with slots. */
	[[nodiscard]] slot reserve() { return *reserve_slot(detail::forever); }
	[[nodiscard]] std::optional<slot> try_reserve_for(detail::nanoseconds time) { return reserve_slot(detail::within(time)); }

	/*
	 * Takes a message, and calls function(message &). The message is done if the function
	 * returns anything but false, and otherwise goes back to the queue. Returns false only at
	 * the end of the stream.
	 */
	template <class Function>
	bool take(Function &&function) { return work_on(claim(), function); }

	/* Returns false on a timeout. */
	template <class Function>
	bool try_take_for(detail::nanoseconds time, Function &&function) { return work_on(try_claim_for(time), function); }

	void take() = delete;				/* give it a function, or use claim() and done() */
	void try_take_for(detail::nanoseconds) = delete; /* give it a function, or use try_claim_for() and done() */

	/*
	 * Takes a message that can be moved elsewhere. The caller must call its done(). Returns
	 * std::nullopt at the end of the stream.
	 */
	[[nodiscard]] std::optional<message> claim() { return claim_message(detail::forever, true); }

	/* Returns std::nullopt on a timeout. */
	[[nodiscard]] std::optional<message> try_claim_for(detail::nanoseconds time)
	{
		return claim_message(detail::within(time), false);
	}

	/* The reserved and the taken slots. */
	std::vector<monsync_slot> slots_in_hand() const
	{
		return detail::list_all<monsync_slot>([&](monsync_slot *list, size_t room) {
			monsync_queue_info now;

			check(monsync_queue_inspect_slots(native_handle(), &now, list, room));
			return size_t(now.reserved_slots) + now.taken;
		});
	}

	void shutdown() { check(monsync_queue_shutdown(native_handle())); }

#ifdef __cpp_lib_jthread
	/* Once a stop is requested, each of these does nothing, and returns as at a timeout. */
	[[nodiscard]] bool put(const std::stop_token &stop, std::string_view bytes)
	{
		return send(bytes, detail::until_stopped(stop));
	}

	[[nodiscard]] bool try_put_for(const std::stop_token &stop, std::string_view bytes, detail::nanoseconds time)
	{
		return send(bytes, detail::until_stopped(stop, time));
	}

	template <class Time>
	[[nodiscard]] bool try_put_until(const std::stop_token &stop, std::string_view bytes, Time time)
	{
		return try_put_for(stop, bytes, detail::until(time));
	}

	[[nodiscard]] std::optional<std::string> get(const std::stop_token &stop) { return receive(detail::until_stopped(stop)); }

	[[nodiscard]] std::optional<std::string> try_get_for(const std::stop_token &stop, detail::nanoseconds time)
	{
		return receive(detail::until_stopped(stop, time));
	}

	template <class Time>
	[[nodiscard]] std::optional<std::string> try_get_until(const std::stop_token &stop, Time time)
	{
		return try_get_for(stop, detail::until(time));
	}

	[[nodiscard]] std::optional<slot> reserve(const std::stop_token &stop) { return reserve_slot(detail::until_stopped(stop)); }

	[[nodiscard]] std::optional<slot> try_reserve_for(const std::stop_token &stop, detail::nanoseconds time)
	{
		return reserve_slot(detail::until_stopped(stop, time));
	}

	template <class Function>
	bool take(const std::stop_token &stop, Function &&function) { return work_on(claim(stop), function); }

	template <class Function>
	bool try_take_for(const std::stop_token &stop, detail::nanoseconds time, Function &&function)
	{
		return work_on(try_claim_for(stop, time), function);
	}

	[[nodiscard]] std::optional<message> claim(const std::stop_token &stop)
	{
		return claim_message(detail::until_stopped(stop), true);
	}

	[[nodiscard]] std::optional<message> try_claim_for(const std::stop_token &stop, detail::nanoseconds time)
	{
		return claim_message(detail::until_stopped(stop, time), false);
	}
#endif

	/*
	 * For an event loop. Each returns a descriptor, which the caller must close. It becomes
	 * readable when a non-blocking call is worth trying.
	 */
	[[nodiscard]] int poll_get() { return check(monsync_queue_poll_get(native_handle())); }
	[[nodiscard]] int poll_put(size_t size) { return check(monsync_queue_poll_put(native_handle(), size)); }

	/* How full the queue is. */
	monsync_queue_info info() const
	{
		monsync_queue_info now;

		check(monsync_queue_inspect(native_handle(), &now));
		return now;
	}

private:
	monsync *object() const { return monsync_queue_monitor(native_handle()); }

	void adopt(detail::opened &&found)
	{
		check(monsync_queue_from_monitor(&shared->handle, found.handle.get()));
		found.handle.release();
	}

	template <class Wait, class Call>
	int wait_for_room(const Wait &wait, size_t size, Call call)
	{
		return wait.for_queue(call, [&] { return monsync_queue_poll_put(native_handle(), size); });
	}

	template <class Wait, class Call>
	int wait_for_message(const Wait &wait, Call call)
	{
		return wait.for_queue(call, [&] { return monsync_queue_poll_get(native_handle()); });
	}

	template <class Wait>
	std::optional<slot> reserve_slot(const Wait &wait)
	{
		monsync_message what;
		int result = wait_for_room(wait, 0, [&](uint64_t deadline) {
			return monsync_queue_reserve(native_handle(), &what, deadline);
		});

		if (!in_time(result))
			return std::nullopt;
		return slot(shared, what);
	}

	/*
	 * A call with a time limit throws at the end of the stream, since std::nullopt would mean a
	 * timeout.
	 */
	template <class Wait>
	std::optional<message> claim_message(const Wait &wait, bool ends_quietly)
	{
		monsync_message what;
		int result = wait_for_message(wait, [&](uint64_t deadline) {
			return monsync_queue_take(native_handle(), &what, deadline);
		});

		if ((result == -EPIPE && ends_quietly) || !in_time(result))
			return std::nullopt;
		return message(shared, what);
	}

	template <class Function>
	static bool work_on(std::optional<message> job, Function &function)
	{
		if (job && !detail::is_false(detail::call_for_result(function, *job)))
			job->done();
		return job.has_value();
	}

	template <class Wait>
	bool send(std::string_view bytes, const Wait &wait)
	{
		int result = wait_for_room(wait, bytes.size(), [&](uint64_t deadline) {
			return monsync_queue_put(native_handle(), bytes.data(), bytes.size(), deadline);
		});

		if (result == -EMSGSIZE)
			fail(result, "the message is longer than the queue can ever hold");
		return in_time(result);
	}

	/* The buffer is allocated before the message is taken, so std::bad_alloc loses nothing. */
	template <class Wait>
	std::optional<std::string> receive(const Wait &wait)
	{
		std::string bytes;
		size_t size = 256;
		int result;

		do {
			bytes.resize(size);
			result = wait_for_message(wait, [&](uint64_t deadline) {
				return monsync_queue_get(native_handle(), bytes.data(), bytes.size(), &size, deadline);
			});
		} while (result == -EMSGSIZE);
		if (!in_time(result))
			return std::nullopt;
		bytes.resize(size);
		return bytes;
	}

	std::shared_ptr<detail::open_queue> shared = std::make_shared<detail::open_queue>(name());
};

} /* namespace monsyncpp */

#endif /* MONSYNCPP_QUEUE_HPP */
