/* SPDX-License-Identifier: MIT */
/*
 * libmonsync for C++17: types for std::lock_guard, std::unique_lock,
 * std::scoped_lock and std::shared_lock.
 *
 * Errors are std::system_error, and a call that throws holds what it held
 * before. After an owner's death, a call runs the function given to
 * on_owner_died(), or else throws owner_died. Signal handlers interrupt nothing.
 */
#ifndef MONSYNC_HPP
#define MONSYNC_HPP

#include <monsync.h>

#include <cerrno>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <system_error>

/* "monsync" is taken by the C library's struct. */
namespace monsyncpp {

/* Not a std::system_error, so that a handler for those does not swallow it. */
struct owner_died : std::runtime_error {
	owner_died() : std::runtime_error(monsync_strerror(MONSYNC_OWNER_DIED)) {}
};

namespace detail {

inline int check(int result)
{
	if (result < 0)
		throw std::system_error(-result, std::generic_category(), monsync_strerror(result));
	return result;
}

/* Floating point, because duration::max() overflows any conversion between integers. */
using nanoseconds = std::chrono::duration<long double, std::nano>;

inline uint64_t after(nanoseconds time)
{
	if (!(time.count() > 0))
		return MONSYNC_NOWAIT;
	if (time.count() >= static_cast<long double>(INT64_MAX))
		return MONSYNC_FOREVER;
	return monsync_after_ms(0) + static_cast<uint64_t>(time.count()) + 1;
}

template <class Clock, class Duration>
nanoseconds until(std::chrono::time_point<Clock, Duration> time)
{
	return nanoseconds(time.time_since_epoch()) - nanoseconds(Clock::now().time_since_epoch());
}

/* Makes a blocking call. Of its failures, only -ETIMEDOUT is returned. */
template <class Call>
int persist(Call call)
{
	int result;

	do {
		result = call();
	} while (result == -EINTR);
	return result == -ETIMEDOUT ? result : check(result);
}

/* A handle, and the standard's TimedLockable on top of Kind::acquire(). */
template <class Kind>
class object {
public:
	/* A null name makes an anonymous object. */
	explicit object(const char *name, unsigned int flags = 0, const monsync_attr &attr = {})
	{
		monsync *opened;

		check(Kind::open(&opened, name, flags, &attr));
		handle.reset(opened);
	}

	monsync *native_handle() const noexcept { return handle.get(); }

	/* The object's data, which starts as zeroes. */
	template <class T>
	T &data() const
	{
		size_t size;
		void *start = monsync_data(native_handle(), &size);

		if (size < sizeof(T))
			throw std::length_error("data_size is too small for this type");
		return *static_cast<T *>(start);
	}

	void lock() { self().acquire(MONSYNC_FOREVER); }
	[[nodiscard]] bool try_lock() { return self().acquire(MONSYNC_NOWAIT); }
	[[nodiscard]] bool try_lock_for(nanoseconds time) { return self().acquire(after(time)); }

	template <class Time>
	[[nodiscard]] bool try_lock_until(Time time) { return try_lock_for(until(time)); }

private:
	struct closer {
		void operator()(monsync *obj) const noexcept { monsync_close(obj); }
	};

	Kind &self() { return static_cast<Kind &>(*this); }

	std::unique_ptr<monsync, closer> handle;
};

/* An object that has owners. */
template <class Kind>
class owned : public object<Kind> {
public:
	using object<Kind>::object;

	/*
	 * @function runs with the object held exclusively, and the object is
	 * consistent once it returns. After a wait, another process may already
	 * have repaired the data. Set it before other threads use this handle.
	 */
	void on_owner_died(std::function<void()> function) { repair = std::move(function); }

protected:
	void mend(int result)
	{
		if (result != MONSYNC_OWNER_DIED)
			return;
		if (!repair)
			throw owner_died();
		repair();
		check(monsync_mark_consistent(this->native_handle()));
	}

	/* No guard releases after a lock() that throws, so this does. */
	bool acquire_with(int (*take)(monsync *, uint64_t), uint64_t deadline)
	{
		int result = persist([&] { return take(this->native_handle(), deadline); });

		try {
			mend(result);
		} catch (...) {
			static_cast<Kind *>(this)->unlock();
			throw;
		}
		return result >= 0;
	}

	std::function<void()> repair;
};

} /* namespace detail */

/* A wait or a signal that throws is still inside the monitor, for the guard to leave. */
class monitor : public detail::owned<monitor> {
public:
	using owned::owned;

	void unlock() { detail::check(monsync_leave(native_handle())); }

	template <class Predicate>
	void wait(unsigned int cond, Predicate ready) { await(cond, MONSYNC_FOREVER, ready); }

	/* These return the last value of ready(). */
	template <class Predicate>
	[[nodiscard]] bool wait_for(unsigned int cond, detail::nanoseconds time, Predicate ready)
	{
		return await(cond, detail::after(time), ready);
	}

	template <class Time, class Predicate>
	[[nodiscard]] bool wait_until(unsigned int cond, Time time, Predicate ready)
	{
		return wait_for(cond, detail::until(time), ready);
	}

	void signal(unsigned int cond)
	{
		mend(detail::check(monsync_signal(native_handle(), cond)));
	}

	void broadcast(unsigned int cond)
	{
		detail::check(monsync_broadcast(native_handle(), cond));
	}

	/* Afterwards @guard has no monitor. */
	void signal_leave(unsigned int cond, std::unique_lock<monitor> &guard)
	{
		if (guard.mutex() != this || !guard.owns_lock())
			detail::check(-EPERM);
		detail::check(monsync_signal_leave(native_handle(), cond));
		guard.release();
	}

private:
	friend object;
	static constexpr auto open = monsync_monitor_open;

	bool acquire(uint64_t deadline) { return acquire_with(monsync_enter, deadline); }

	template <class Predicate>
	bool await(unsigned int cond, uint64_t deadline, Predicate &ready)
	{
		while (!ready()) {
			int result = monsync_wait(native_handle(), cond, deadline);

			if (result == -ETIMEDOUT)
				return ready();
			if (result != -EINTR)
				mend(detail::check(result));
		}
		return true;
	}
};

class rwlock : public detail::owned<rwlock> {
public:
	using owned::owned;

	void unlock() { detail::check(monsync_unlock(native_handle())); }

	void lock_shared() { share(MONSYNC_FOREVER); }
	void unlock_shared() { unlock(); }
	[[nodiscard]] bool try_lock_shared() { return share(MONSYNC_NOWAIT); }

	[[nodiscard]] bool try_lock_shared_for(detail::nanoseconds time)
	{
		return share(detail::after(time));
	}

	template <class Time>
	[[nodiscard]] bool try_lock_shared_until(Time time)
	{
		return try_lock_shared_for(detail::until(time));
	}

private:
	friend object;
	static constexpr auto open = monsync_rwlock_open;

	bool acquire(uint64_t deadline) { return acquire_with(monsync_write_lock, deadline); }

	/* A reader may not repair, so it does that as a writer, and then downgrades. */
	bool share(uint64_t deadline)
	{
		int result = detail::persist([&] {
			return monsync_read_lock(native_handle(), deadline);
		});

		if (result != MONSYNC_OWNER_DIED)
			return result == 0;
		unlock();
		if (!repair)
			throw owner_died();
		if (!acquire(deadline))
			return false;
		detail::check(monsync_downgrade(native_handle()));
		return true;
	}
};

/* To lock it is to borrow one token, which comes back if the process dies. */
class semaphore : public detail::object<semaphore> {
public:
	using object::object;

	void unlock() { detail::check(monsync_give_back(native_handle(), 1)); }

	void up(uint32_t n = 1) { detail::check(monsync_up(native_handle(), n)); }
	void down(uint32_t n = 1) { take(monsync_down, n, MONSYNC_FOREVER); }

	[[nodiscard]] bool try_down_for(detail::nanoseconds time, uint32_t n = 1)
	{
		return take(monsync_down, n, detail::after(time));
	}

private:
	friend object;
	static constexpr auto open = monsync_sem_open;

	bool acquire(uint64_t deadline) { return take(monsync_borrow, 1, deadline); }

	bool take(int (*how)(monsync *, uint32_t, uint64_t), uint32_t n, uint64_t deadline)
	{
		return detail::persist([&] { return how(native_handle(), n, deadline); }) == 0;
	}
};

} /* namespace monsyncpp */

#endif /* MONSYNC_HPP */
