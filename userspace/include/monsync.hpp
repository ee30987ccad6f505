/* SPDX-License-Identifier: MIT */
/*
 * libmonsync for C++17: types for std::lock_guard, std::unique_lock,
 * std::scoped_lock and std::shared_lock, a transaction and a queue.
 *
 * Errors are std::system_error, and a call that throws holds what it held
 * before. After an owner's death, a call runs the function given to
 * on_owner_died(), or else rolls back if the object has an undo log, or else
 * throws owner_died. Signal handlers interrupt only a wait with no predicate.
 */
#ifndef MONSYNC_HPP
#define MONSYNC_HPP

#include <monsync_detail.hpp>

#include <condition_variable>
#include <exception>
#include <mutex>
#include <optional>
#include <string_view>
#include <utility>

namespace monsyncpp {

namespace detail {

/* A name whose object need not be open. */
struct name_of : named {
	explicit name_of(const std::string &name) : named(c_name(name)) {}

	/* Returns false if @call failed with @harmless. */
	bool remove(int (*call)(const char *), int harmless) const
	{
		int err = call(name().c_str());

		if (err == -EPERM)
			fail(err, "only its creator or root may remove it");
		return err != harmless && !check(err, monsync_name_fault(name().c_str()));
	}
};

} /* namespace detail */

/* Removes the name, and returns false if there was none. Open handles keep working. */
inline bool unlink(const std::string &name)
{
	return detail::name_of(name).remove(monsync_unlink, -ENOENT);
}

/* Removes the name, or returns false because a handle is open that could acquire the object. */
[[nodiscard]] inline bool unlink_idle(const std::string &name)
{
	return detail::name_of(name).remove(monsync_unlink_idle, -EBUSY);
}

/* One of a monitor's conditions: a number from 0 to 1023, or an enumerator of any enum. */
struct condition_id {
	template <class T, std::enable_if_t<std::is_enum_v<T> ||
					    std::is_convertible_v<const T &, unsigned>, int> = 0>
	constexpr condition_id(const T &cond) : number(static_cast<unsigned int>(cond)) {}

	unsigned int number;
};

/* A wait or a signal that throws is still inside the monitor, for the guard to leave. */
class monitor : public detail::owned<monitor>, public detail::lockable<monitor> {
public:
	using owned::owned;

	void unlock() { released(monsync_leave(native_handle())); }

	/*
	 * As with std::condition_variable, these three can return without a
	 * signal: after a repair, or when a signal handler has run.
	 */
	void wait(condition_id cond) { wait_once(cond, MONSYNC_FOREVER); }

	std::cv_status wait_for(condition_id cond, detail::nanoseconds time)
	{
		return wait_once(cond, detail::after(time)) ? std::cv_status::no_timeout :
							      std::cv_status::timeout;
	}

	template <class Time>
	std::cv_status wait_until(condition_id cond, Time time)
	{
		return wait_for(cond, detail::until(time));
	}

	template <class Predicate>
	void wait(condition_id cond, Predicate ready) { await(cond, MONSYNC_FOREVER, ready); }

	/* These return the last value of ready(). */
	template <class Predicate>
	[[nodiscard]] bool wait_for(condition_id cond, detail::nanoseconds time, Predicate ready)
	{
		return await(cond, detail::after(time), ready);
	}

	template <class Time, class Predicate>
	[[nodiscard]] bool wait_until(condition_id cond, Time time, Predicate ready)
	{
		return wait_for(cond, detail::until(time), ready);
	}

	void signal(condition_id cond)
	{
		mend(check(monsync_signal(native_handle(), cond.number), bad_condition));
	}

	void broadcast(condition_id cond)
	{
		check(monsync_broadcast(native_handle(), cond.number),
		      cond.number > 1023 ? bad_condition : "a Hoare monitor has no broadcast");
	}

	/* Afterwards @guard has no monitor. */
	void signal_leave(condition_id cond, std::unique_lock<monitor> &guard)
	{
		if (guard.mutex() != this || !guard.owns_lock())
			fail(-EPERM, "that guard does not hold this monitor");
		released(check(monsync_signal_leave(native_handle(), cond.number), bad_condition));
		guard.release();
	}

private:
	friend object;
	friend lockable;
	static constexpr auto open = monsync_monitor_open;
	static constexpr const char *bad_condition = "a condition must be from 0 to 1023";

	bool acquire(uint64_t deadline) { return hold(MONSYNC_ENTER, deadline); }

	/* Returns false at the deadline. */
	bool wait_once(condition_id cond, uint64_t deadline)
	{
		int result = monsync_wait(native_handle(), cond.number, deadline);

		mend(result);
		return result == -EINTR || in_time(result, bad_condition);
	}

	template <class Predicate>
	bool await(condition_id cond, uint64_t deadline, Predicate &ready)
	{
		while (!ready())
			if (!wait_once(cond, deadline))
				return ready();
		return true;
	}
};

class rwlock : public detail::owned<rwlock>, public detail::shared_lockable<rwlock> {
public:
	using owned::owned;

	void unlock() { released(monsync_unlock(native_handle())); }

private:
	friend object;
	friend lockable;
	friend shared_lockable;
	static constexpr auto open = monsync_rwlock_open;
};

/*
 * A guard for a monitor or an rwlock that has an undo log. What it has saved is
 * put back if its scope ends by an exception, or if the process is killed.
 */
template <class Object>
class transaction {
public:
	[[nodiscard]] explicit transaction(Object &obj) : hold(obj)
	{
		/* Saving nothing throws if there is no log. */
		obj.save(monsync_data(obj.native_handle(), nullptr), 0);
	}

	transaction(const transaction &) = delete;
	transaction &operator=(const transaction &) = delete;

	/* Releasing would commit half a change, so a rollback that fails is fatal. */
	~transaction()
	{
		if (std::uncaught_exceptions() <= exceptions)
			return;
		int err = monsync_rollback(hold.mutex()->native_handle());

		/* -EPERM is a forked child, which holds nothing. */
		if (err && err != -EPERM)
			std::terminate();
	}

	template <class T>
	T &save(T &part) { return hold.mutex()->save(part); }

	void save(const void *at, size_t size) { hold.mutex()->save(at, size); }
	void rollback() { hold.mutex()->rollback(); }

private:
	std::unique_lock<Object> hold;
	int exceptions = std::uncaught_exceptions();
};

/* To lock it is to borrow one token, which comes back if the process dies. */
class semaphore : public detail::object<semaphore>, public detail::lockable<semaphore> {
public:
	using object::object;

	/* An anonymous one that starts with @tokens. */
	template <class Number, std::enable_if_t<std::is_integral_v<Number>, int> = 0>
	explicit semaphore(Number tokens)
		: object(nullptr, 0, starting_with(static_cast<uint64_t>(tokens))) {}

	void unlock() { released(monsync_give_back(native_handle(), 1)); }

	void up(uint32_t n = 1) { check(monsync_up(native_handle(), n), bad_count); }
	void down(uint32_t n = 1) { check(take(monsync_down, n, MONSYNC_FOREVER), bad_count); }

	[[nodiscard]] bool try_down_for(detail::nanoseconds time, uint32_t n = 1)
	{
		return in_time(take(monsync_down, n, detail::after(time)), bad_count);
	}

private:
	friend object;
	friend lockable;
	static constexpr auto open = monsync_sem_open;
	static constexpr const char *bad_count = "the tokens must be from 1 to the semaphore's max";

	/* A number out of range stays so, for the library to refuse. */
	static monsync_attr starting_with(uint64_t tokens)
	{
		monsync_attr attr = {};

		attr.value = tokens > UINT32_MAX ? UINT32_MAX : static_cast<uint32_t>(tokens);
		return attr;
	}

	bool acquire(uint64_t deadline) { return taken(take(monsync_borrow, 1, deadline)); }

	int take(int (*how)(monsync *, uint32_t, uint64_t), uint32_t n, uint64_t deadline)
	{
		return detail::persist([&] { return how(native_handle(), n, deadline); });
	}
};

/* Many reader/writer locks behind one descriptor. */
class lock_set : public detail::object<lock_set> {
public:
	/* Refers to one lock, and works as an rwlock does. The set must not move meanwhile. */
	class element : public detail::shared_lockable<element> {
	public:
		void unlock() { set->released(monsync_set_unlock(handle(), index)); }

	private:
		friend lock_set;
		friend lockable;
		friend shared_lockable;

		element(lock_set *of, uint32_t at) : set(of), index(at) {}

		monsync *handle() const { return set->native_handle(); }
		monsync_item item(monsync_op op) const { return { handle(), op, index }; }
		bool taken(int result) { return set->taken(result); }

		std::string label() const
		{
			return set->label() + ", lock " + std::to_string(index);
		}

		std::function<bool()> repairer() const
		{
			if (!set->repair)
				return nullptr;
			return [this] { return set->repair(index); };
		}

		lock_set *set;
		uint32_t index;
	};

	using object::object;

	size_t size() const noexcept { return count; }

	[[nodiscard]] element operator[](size_t index)
	{
		if (index >= count)
			fail(-EINVAL, "the index must be less than the set's count");
		return element(this, static_cast<uint32_t>(index));
	}

	/* As for an rwlock, but @function gets the index of the lock. */
	template <class Function>
	void on_owner_died(Function function)
	{
		if constexpr (std::is_same_v<std::invoke_result_t<Function &, uint32_t>, bool>)
			repair = std::move(function);
		else
			repair = [function](uint32_t at) mutable { return function(at), true; };
	}

private:
	friend object;
	static constexpr auto open = monsync_set_open;

	uint32_t count = info().count;
	std::function<bool(uint32_t)> repair;
};

namespace detail {

/* A slot in hand, which must not outlive its queue. Unless it has been finished, it is cancelled. */
class in_hand : protected named {
public:
	in_hand(in_hand &&other) noexcept
		: named(std::move(other)), held(other.held), from(std::exchange(other.from, nullptr)) {}

	in_hand &operator=(in_hand &&) = delete;
	~in_hand() { cancel(); }

	/* Aligned for any type. */
	void *data() const noexcept { return held.bytes; }
	size_t size() const noexcept { return held.size; }

	/* Frees a reserved slot, or returns a taken message to the back of the queue. */
	void cancel() noexcept
	{
		if (from)
			monsync_queue_cancel(std::exchange(from, nullptr), &held);
	}

protected:
	in_hand(named &&name, monsync_queue *of, const monsync_message &what) noexcept
		: named(std::move(name)), held(what), from(of) {}

	monsync_message held;
	monsync_queue *from;
};

} /* namespace detail */

/* A reserved slot. If its scope ends before commit(), nothing is sent. */
class slot : public detail::in_hand {
public:
	void commit(size_t size)
	{
		check(from ? monsync_queue_commit(from, &held, size) : -EPERM);
		from = nullptr;
	}

private:
	friend class queue;

	slot(named &&name, monsync_queue *of, const monsync_message &what) noexcept
		: in_hand(std::move(name), of, what) {}
};

/* A taken message. It is done when its scope ends, or returned if an exception ends that. */
class message : public detail::in_hand {
public:
	message(message &&) noexcept = default;

	~message()
	{
		if (std::uncaught_exceptions() <= exceptions)
			done();
	}

	std::string_view view() const noexcept { return { static_cast<const char *>(data()), size() }; }

	/* How often it has been taken: 1 the first time. */
	uint32_t deliveries() const noexcept { return held.deliveries; }

	void done() noexcept
	{
		if (from)
			monsync_queue_done(std::exchange(from, nullptr), &held);
	}

private:
	friend class queue;

	message(named &&name, monsync_queue *of, const monsync_message &what) noexcept
		: in_hand(std::move(name), of, what) {}

	int exceptions = std::uncaught_exceptions();
};

/*
 * A queue of messages, which are any bytes. With a count and a message_size in its attributes
 * it has slots. After a shutdown, a call that cannot go on throws std::errc::broken_pipe.
 */
class queue : public detail::named {
public:
	/* A null name makes an anonymous queue. */
	explicit queue(const char *name, unsigned int flags = 0, const monsync_attr &attr = {})
		: named(name)
	{
		monsync_queue *opened;
		int err = monsync_queue_open(&opened, name, flags, &attr);

		if (err)
			check(err, detail::open_fault(name, attr));
		handle.reset(opened);
	}

	explicit queue(const std::string &name, unsigned int flags = 0,
		       const monsync_attr &attr = {})
		: queue(c_name(name), flags, attr) {}

	monsync_queue *native_handle() const noexcept { return handle.get(); }

	void put(std::string_view message) { send(message, MONSYNC_FOREVER); }
	[[nodiscard]] bool try_put(std::string_view message) { return try_put_for(message, {}); }

	[[nodiscard]] bool try_put_for(std::string_view message, detail::nanoseconds time)
	{
		return send(message, detail::after(time));
	}

	template <class Time>
	[[nodiscard]] bool try_put_until(std::string_view message, Time time)
	{
		return try_put_for(message, detail::until(time));
	}

	std::string get() { return *receive(MONSYNC_FOREVER); }
	[[nodiscard]] std::optional<std::string> try_get() { return try_get_for({}); }

	[[nodiscard]] std::optional<std::string> try_get_for(detail::nanoseconds time)
	{
		return receive(detail::after(time));
	}

	template <class Time>
	[[nodiscard]] std::optional<std::string> try_get_until(Time time)
	{
		return try_get_for(detail::until(time));
	}

	/* Only for a queue with slots, as are all down to shutdown(). */
	[[nodiscard]] slot reserve() { return *obtain<slot>(monsync_queue_reserve, MONSYNC_FOREVER); }

	[[nodiscard]] std::optional<slot> try_reserve_for(detail::nanoseconds time)
	{
		return obtain<slot>(monsync_queue_reserve, detail::after(time));
	}

	/* Nothing at the end of the stream: while (auto job = jobs.take()) ... */
	[[nodiscard]] std::optional<message> take()
	{
		return obtain<message>(monsync_queue_take, MONSYNC_FOREVER, -EPIPE);
	}

	/* Nothing if time is up. */
	[[nodiscard]] std::optional<message> try_take_for(detail::nanoseconds time)
	{
		return obtain<message>(monsync_queue_take, detail::after(time));
	}

	void shutdown() { check(monsync_queue_shutdown(native_handle()), no_slots); }

	/* How full it is. */
	monsync_queue_info info() const
	{
		monsync_queue_info now;

		check(monsync_queue_inspect(native_handle(), &now));
		return now;
	}

private:
	struct closer {
		void operator()(monsync_queue *q) const noexcept { monsync_queue_close(q); }
	};

	static constexpr const char *no_slots = "it has no slots; create it with a count";

	/* The name is copied first, so that std::bad_alloc leaves nothing in hand. */
	template <class Held>
	std::optional<Held> obtain(int (*how)(monsync_queue *, monsync_message *, uint64_t),
				   uint64_t deadline, int nothing = -ETIMEDOUT)
	{
		named name = *this;
		monsync_message what;
		int result = detail::persist([&] { return how(handle.get(), &what, deadline); });

		if (result == nothing)
			return std::nullopt;
		check(result, no_slots);
		return Held(std::move(name), handle.get(), what);
	}

	bool send(std::string_view message, uint64_t deadline)
	{
		int result = detail::persist([&] {
			return monsync_queue_put(handle.get(), message.data(), message.size(),
						 deadline);
		});

		if (result == -EMSGSIZE)
			fail(result, "the message is longer than the queue can ever hold");
		return in_time(result);
	}

	/* The room is allocated before the message is taken, so std::bad_alloc loses nothing. */
	std::optional<std::string> receive(uint64_t deadline)
	{
		std::string message;
		size_t size = 256;
		int result;

		do {
			message.resize(size);
			result = detail::persist([&] {
				return monsync_queue_get(handle.get(), message.data(),
							 message.size(), &size, deadline);
			});
		} while (result == -EMSGSIZE);
		if (!in_time(result))
			return std::nullopt;
		message.resize(size);
		return message;
	}

	std::unique_ptr<monsync_queue, closer> handle;
};

} /* namespace monsyncpp */

#endif /* MONSYNC_HPP */
