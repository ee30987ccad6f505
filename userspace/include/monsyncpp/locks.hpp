/* SPDX-License-Identifier: MIT */
/* Monitors, rwlocks, semaphores and sets. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_LOCKS_HPP
#define MONSYNCPP_LOCKS_HPP

#include <monsyncpp/members.hpp>
#include <monsyncpp/repair.hpp>

#include <condition_variable>

namespace monsyncpp {

class wanted;

namespace detail {

/* TimedLockable, on top of Lock::acquire(deadline). */
template <class Lock>
class lockable {
public:
	void lock() { self().acquire(MONSYNC_FOREVER); }
	[[nodiscard]] bool try_lock() { return self().acquire(MONSYNC_NOWAIT); }
	[[nodiscard]] bool try_lock_for(nanoseconds time) { return self().acquire(after(time)); }

	template <class Time>
	[[nodiscard]] bool try_lock_until(Time time) { return try_lock_for(until(time)); }

protected:
	Lock &self() { return static_cast<Lock &>(*this); }

	/*
	 * Acquires, and repairs after a death. No guard unlocks after a lock() that throws, so this
	 * holds nothing if it throws.
	 */
	bool hold(monsync_op op, uint64_t deadline)
	{
		const monsync_item item = self().item(op);

		return self().taken(persist([&] {
			int result = monsync_acquire(&item, deadline);

			if (result != MONSYNC_OWNER_DIED)
				return result;
			return repairing(self().repairer(), self().label(), [&](monsync_repair_fn *run, void *arg) {
				return monsync_recover(&item, run, arg, deadline);
			});
		}));
	}
};

/* SharedTimedLockable too. */
template <class Lock>
class shared_lockable : public lockable<Lock> {
public:
	void lock_shared() { this->hold(MONSYNC_READ, MONSYNC_FOREVER); }
	void unlock_shared() { this->self().unlock(); }
	[[nodiscard]] bool try_lock_shared() { return this->hold(MONSYNC_READ, MONSYNC_NOWAIT); }
	[[nodiscard]] bool try_lock_shared_for(nanoseconds time) { return this->hold(MONSYNC_READ, after(time)); }

	template <class Time>
	[[nodiscard]] bool try_lock_shared_until(Time time)
	{
		return try_lock_shared_for(until(time));
	}

protected:
	bool acquire(uint64_t deadline) { return this->hold(MONSYNC_WRITE, deadline); }
};

} /* namespace detail */

/* One of a monitor's conditions: a number from 0 to 1023, or an enumerator of any enum. */
struct condition_id {
	template <class T, std::enable_if_t<std::is_enum_v<T> ||
					    std::is_convertible_v<const T &, unsigned>, int> = 0>
	constexpr condition_id(const T &cond) : number(static_cast<unsigned int>(cond)) {}

	unsigned int number;
};

/*
 * If a wait or a signal throws, the caller is still inside the monitor, and its guard leaves it.
 * While a member is lost, a wait throws std::errc::connection_reset.
 */
class monitor : public detail::owned<monitor>, public detail::lockable<monitor>, public detail::with_members<monitor> {
public:
	using owned::owned;

	void unlock() { released(monsync_leave(native_handle())); }

	/*
	 * As with std::condition_variable, these three can return without a
	 * signal: after a repair, or when a signal handler has run.
	 */
	void wait(condition_id cond) { wait_once(cond, detail::forever); }
	std::cv_status wait_for(condition_id cond, detail::nanoseconds time) { return wait_once(cond, detail::within(time)); }

	template <class Time>
	std::cv_status wait_until(condition_id cond, Time time) { return wait_for(cond, detail::until(time)); }

	template <class Predicate>
	void wait(condition_id cond, Predicate ready) { await(cond, detail::forever, ready); }

	/* These return the last value of ready(). */
	template <class Predicate>
	[[nodiscard]] bool wait_for(condition_id cond, detail::nanoseconds time, Predicate ready)
	{
		return await(cond, detail::within(time), ready);
	}

	template <class Time, class Predicate>
	[[nodiscard]] bool wait_until(condition_id cond, Time time, Predicate ready)
	{
		return wait_for(cond, detail::until(time), ready);
	}

#ifdef __cpp_lib_jthread
	/* On a Mesa monitor. Once a stop is requested, each returns as at a timeout. */
	std::cv_status wait(const std::stop_token &stop, condition_id cond)
	{
		return wait_once(cond, detail::until_stopped(stop));
	}

	std::cv_status wait_for(const std::stop_token &stop, condition_id cond, detail::nanoseconds time)
	{
		return wait_once(cond, detail::until_stopped(stop, time));
	}

	template <class Predicate>
	bool wait(const std::stop_token &stop, condition_id cond, Predicate ready)
	{
		return await(cond, detail::until_stopped(stop), ready);
	}

	template <class Predicate>
	[[nodiscard]] bool wait_for(const std::stop_token &stop, condition_id cond, detail::nanoseconds time,
				    Predicate ready)
	{
		return await(cond, detail::until_stopped(stop, time), ready);
	}

	template <class Time, class... Predicate>
	auto wait_until(const std::stop_token &stop, condition_id cond, Time time, Predicate... ready)
	{
		return wait_for(stop, cond, detail::until(time), ready...);
	}
#endif

	void signal(condition_id cond) { mend(check(monsync_signal(native_handle(), cond.number))); }
	void broadcast(condition_id cond) { check(monsync_broadcast(native_handle(), cond.number)); }

	/* Afterwards, @guard no longer owns the monitor. */
	void signal_leave(condition_id cond, std::unique_lock<monitor> &guard)
	{
		if (guard.mutex() != this || !guard.owns_lock())
			fail(-EPERM, "that guard does not hold this monitor");
		released(check(monsync_signal_leave(native_handle(), cond.number)));
		guard.release();
	}

private:
	friend object;
	friend lockable;
	friend wanted;
	static constexpr auto kind = MONSYNC_MONITOR;
	static constexpr auto open = monsync_monitor_open;

	bool acquire(uint64_t deadline) { return hold(MONSYNC_ENTER, deadline); }

	template <class Wait>
	std::cv_status wait_once(condition_id cond, const Wait &wait)
	{
		int result = wait.for_signal(native_handle(), cond.number);

		mend(result);
		return result == -EINTR || in_time(result) ? std::cv_status::no_timeout : std::cv_status::timeout;
	}

	template <class Wait, class Predicate>
	bool await(condition_id cond, const Wait &wait, Predicate &ready)
	{
		while (!ready())
			if (wait_once(cond, wait) == std::cv_status::timeout)
				return ready();
		return true;
	}
};

class rwlock : public detail::owned<rwlock>, public detail::shared_lockable<rwlock> {
public:
	using owned::owned;

	void unlock() { released(monsync_unlock(native_handle())); }

	/*
	 * A unique_lock and a shared_lock both release either kind of hold, so the caller can keep
	 * its guard.
	 */
	void downgrade() { check(monsync_downgrade(native_handle())); }

	/* Returns false if there are other readers. */
	[[nodiscard]] bool try_upgrade() { return in_time(monsync_try_upgrade(native_handle())); }

private:
	friend object;
	friend lockable;
	friend shared_lockable;
	friend wanted;
	static constexpr auto kind = MONSYNC_RWLOCK;
	static constexpr auto open = monsync_rwlock_open;
};

/* lock() borrows one token, which comes back if the process dies. */
class semaphore : public detail::object<semaphore>, public detail::lockable<semaphore> {
public:
	using object::object;

	/* An anonymous semaphore that starts with @tokens. */
	template <class Number, std::enable_if_t<std::is_integral_v<Number>, int> = 0>
	explicit semaphore(Number tokens)
		: object(nullptr, 0, starting_with(static_cast<uint64_t>(tokens))) {}

	void unlock() { give_back(1); }

	void borrow(uint32_t n) { taken(take(monsync_borrow, n, MONSYNC_FOREVER)); }
	void give_back(uint32_t n) { released(monsync_give_back(native_handle(), n)); }

	[[nodiscard]] bool try_borrow_for(detail::nanoseconds time, uint32_t n)
	{
		return taken(take(monsync_borrow, n, detail::after(time)));
	}

	uint32_t value() const { return static_cast<uint32_t>(check(monsync_sem_value(native_handle()))); }
	void up(uint32_t n = 1) { check(monsync_up(native_handle(), n)); }
	void reduce(uint32_t n = 1) { check(monsync_sem_reduce(native_handle(), n)); }
	void down(uint32_t n = 1) { check(take(monsync_down, n, MONSYNC_FOREVER)); }

	[[nodiscard]] bool try_down_for(detail::nanoseconds time, uint32_t n = 1)
	{
		return in_time(take(monsync_down, n, detail::after(time)));
	}

private:
	friend object;
	friend lockable;
	static constexpr auto kind = MONSYNC_SEM;
	static constexpr auto open = monsync_sem_open;

	static monsync_attr starting_with(uint64_t tokens)
	{
		monsync_attr attr = {};

		attr.value = detail::saturate(tokens);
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
	class element : public detail::shared_lockable<element>, public detail::logged<element> {
	public:
		void unlock() { set->released(monsync_set_unlock(handle(), index)); }
		void downgrade() { set->check(monsync_set_downgrade(handle(), index)); }
		[[nodiscard]] bool try_upgrade() { return set->in_time(monsync_set_try_upgrade(handle(), index)); }

	private:
		friend lock_set;
		friend lockable;
		friend logged;
		friend shared_lockable;
		friend wanted;

		element(lock_set *of, uint32_t at) : set(of), index(at) {}

		monsync *handle() const { return set->native_handle(); }
		detail::undo_log log() const { return { *set, handle(), index }; }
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
		repair = [function](uint32_t at) mutable {
			if constexpr (std::is_invocable_v<Function &, uint32_t>)
				return !detail::is_false(detail::call_for_result(function, at));
			else
				return !detail::is_false(detail::call_for_result(function));
		};
	}

	/* The locks whose writers have died, and which nobody has repaired. */
	std::vector<uint32_t> inconsistent() const
	{
		return detail::list_all<uint32_t>([&](uint32_t *list, size_t room) {
			return static_cast<size_t>(check(monsync_set_inconsistent(native_handle(), list, room)));
		});
	}

private:
	friend object;
	static constexpr auto kind = MONSYNC_SET;
	static constexpr auto open = monsync_set_open;

	uint32_t count = info().count;
	std::function<bool(uint32_t)> repair;
};

} /* namespace monsyncpp */

#endif /* MONSYNCPP_LOCKS_HPP */
