/* SPDX-License-Identifier: MIT */
/* What the types of monsync.hpp are built from. Include that instead. */
#ifndef MONSYNC_DETAIL_HPP
#define MONSYNC_DETAIL_HPP

#include <monsync.h>

#include <cerrno>
#include <chrono>
#include <exception>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>
#include <type_traits>
#include <unistd.h>

/* "monsync" is taken by the C library's struct. */
namespace monsyncpp {

/* Not a std::system_error, so that a handler for those does not swallow it. */
struct owner_died : std::runtime_error {
	owner_died() : std::runtime_error(monsync_strerror(MONSYNC_OWNER_DIED)) {}

	explicit owner_died(const std::string &object)
		: std::runtime_error(object + ": " + monsync_strerror(MONSYNC_OWNER_DIED)) {}
};

namespace detail {

/* Deadlines */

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

/* Makes a blocking call, and again whenever a signal handler interrupts it. */
template <class Call>
int persist(Call call)
{
	int result;

	do {
		result = call();
	} while (result == -EINTR);
	return result;
}

/* Names and errors */

/* Why opening said -EINVAL. */
inline const char *open_fault(const char *name, const monsync_attr &attr)
{
	if (name && monsync_name_fault(name))
		return monsync_name_fault(name);
	if (attr.mode > 0777)
		return "the mode must be at most 0777";
	if (attr.value > (attr.max ? attr.max : INT32_MAX))
		return "the value must not be more than the max";
	return "a flag or an attribute does not suit this kind of object";
}

/* An object's name, for its errors. */
class named {
public:
	/* As it was given; empty for an anonymous object. */
	const std::string &name() const noexcept { return given; }

protected:
	explicit named(const char *name) : given(name ? name : "") {}

	/* A zero byte would silently cut the name short. */
	static const char *c_name(const std::string &name)
	{
		if (name.find('\0') != name.npos)
			named(name.c_str()).check(-EINVAL, "a name may have only A-Z a-z 0-9 . _ - and no zero byte");
		return name.c_str();
	}

	std::string label() const { return given.empty() ? "anonymous object" : given; }

	[[noreturn]] void fail(int err, const char *cause) const
	{
		throw std::system_error(-err, std::generic_category(), label() + ": " + cause);
	}

	/* -EINVAL has many causes, and @invalid names the one that this call can have. */
	int check(int result, const char *invalid = nullptr) const
	{
		if (result < 0)
			fail(result, result == -EINVAL && invalid ? invalid :
								    monsync_strerror(result));
		return result;
	}

	/* The same, but it returns whether the call was in time. */
	bool in_time(int result, const char *invalid = nullptr) const
	{
		return result != -ETIMEDOUT && check(result, invalid) >= 0;
	}

private:
	std::string given;
};

/* Handles */

/* Acquisitions that this thread has yet to release. A forked child inherits the count. */
inline thread_local unsigned int unreleased;

template <class Kind>
class object : public named {
public:
	/* A null name makes an anonymous object. */
	explicit object(const char *name, unsigned int flags = 0, const monsync_attr &attr = {})
		: named(name)
	{
		monsync *opened;
		int err = Kind::open(&opened, name, flags, &attr);

		if (err)
			check(err, open_fault(name, attr));
		handle.reset(opened);
	}

	explicit object(const std::string &name, unsigned int flags = 0,
			const monsync_attr &attr = {})
		: object(c_name(name), flags, attr) {}

	monsync *native_handle() const noexcept { return handle.get(); }

	/* The object's data, which starts as zeroes. */
	template <class T>
	T &data() const
	{
		size_t size;
		void *start = monsync_data(native_handle(), &size);

		if (size < sizeof(T))
			throw std::length_error(label() + ": data_size is too small for this type");
		return *static_cast<T *>(start);
	}

	monsync_info info() const
	{
		monsync_info now;

		check(monsync_inspect(native_handle(), &now, nullptr, 0));
		return now;
	}

protected:
	/* For the result of every acquisition that must be released. */
	bool taken(int result, const char *invalid = nullptr) const
	{
		if (!in_time(result, invalid))
			return false;
		unreleased++;
		return true;
	}

	/* A child that was forked inside a guard holds nothing, but still runs its destructor. */
	void released(int result, const char *invalid = nullptr) const
	{
		bool expected = unreleased;

		unreleased -= expected;
		if (result < 0 && !(result == -EPERM && expected && getpid() != opener))
			check(result, invalid);
	}

private:
	struct closer {
		void operator()(monsync *obj) const noexcept { monsync_close(obj); }
	};

	std::unique_ptr<monsync, closer> handle;
	pid_t opener = getpid();
};

/* Gives @repair to a @call of the library, which no exception may pass through. */
template <class Call>
int repairing(const std::function<bool()> &repair, const std::string &label, Call call)
{
	struct attempt {
		const std::function<bool()> &repair;
		std::exception_ptr thrown;
	} mine = { repair, nullptr };
	monsync_repair_fn *run = [](void *arg) {
		attempt &the = *static_cast<attempt *>(arg);

		try {
			return the.repair();
		} catch (...) {
			the.thrown = std::current_exception();
			return false;
		}
	};
	int result = call(repair ? run : nullptr, &mine);

	if (mine.thrown)
		std::rethrow_exception(mine.thrown);
	if (result == -EOWNERDEAD)
		throw owner_died(label);
	return result;
}

/* An object that has owners, who can die. */
template <class Kind>
class owned : public object<Kind> {
public:
	using object<Kind>::object;

	/*
	 * @function runs with the object held exclusively, and the object is
	 * consistent once it returns. After a wait, another process may already
	 * have repaired the data. Set it before other threads use this handle.
	 */
	void on_owner_died(std::function<void()> function)
	{
		repair = nullptr;
		if (function)
			repair = [function] { return function(), true; };
	}

	/* One that returns bool says with false that it failed. */
	template <class Function,
		  std::enable_if_t<std::is_same_v<std::invoke_result_t<Function &>, bool>, int> = 0>
	void on_owner_died(Function function) { repair = std::move(function); }

	/* Logs a part of the data that the caller is about to change, and returns it. */
	template <class T>
	T &save(T &part)
	{
		save(std::addressof(part), sizeof(T));
		return part;
	}

	void save(const void *at, size_t size)
	{
		int err = monsync_save(this->native_handle(), at, size);

		if (err == -ENOSPC)
			this->fail(err, "the undo log is full");
		if (err)
			this->check(err, has_log() ? "that is not a part of the data" : no_log);
	}

	/* A copy of a peekable object's data, made with no lock. After a death it throws owner_died. */
	template <class T>
	[[nodiscard]] T peek() const { return *try_peek_for<T>(nanoseconds::max()); }

	template <class T>
	[[nodiscard]] std::optional<T> try_peek_for(nanoseconds time) const
	{
		static_assert(std::is_trivially_copyable_v<T>, "a peek copies bytes");
		alignas(T) unsigned char copy[sizeof(T)];
		int result = monsync_peek(this->native_handle(), std::addressof(this->template data<T>()),
					  copy, sizeof(T), after(time));

		if (result == MONSYNC_OWNER_DIED)
			throw owner_died(this->label());
		if (!this->in_time(result, "it was not created with MONSYNC_PEEKABLE"))
			return std::nullopt;
		return *std::launder(reinterpret_cast<T *>(copy));
	}

	/* Puts back all that was saved since the last commit. */
	void rollback() { this->check(monsync_rollback(this->native_handle()), no_log); }

protected:
	monsync_item item(monsync_op op) const { return { this->native_handle(), op, 1 }; }
	const std::function<bool()> &repairer() const { return repair; }

	/* After a wait or a signal. If this throws, the monitor is still held. */
	void mend(int result)
	{
		const monsync_item inside = item(MONSYNC_ENTER);

		if (result == MONSYNC_OWNER_DIED)
			this->check(repairing(repair, this->label(), [&](monsync_repair_fn *run, void *arg) {
				return monsync_repair(&inside, run, arg);
			}));
	}

private:
	static constexpr const char *no_log = "it has no undo log; create it with an undo_size";

	bool has_log() const { return this->info().undo_size; }

	std::function<bool()> repair;
};

/* The standard's locking interfaces */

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

	/* For a lock that has owners. No guard releases after a lock() that throws, so nothing is held then. */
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

private:
	friend lockable<Lock>;

	bool acquire(uint64_t deadline) { return this->hold(MONSYNC_WRITE, deadline); }
};

} /* namespace detail */
} /* namespace monsyncpp */

#endif /* MONSYNC_DETAIL_HPP */
