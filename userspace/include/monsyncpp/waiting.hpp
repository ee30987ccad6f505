/* SPDX-License-Identifier: MIT */
/* Deadlines, and waits that a stop token can end. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_WAITING_HPP
#define MONSYNCPP_WAITING_HPP

#include <monsync.h>

#include <cerrno>
#include <chrono>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#if __cplusplus >= 202002L && __has_include(<stop_token>)
#include <stop_token>
#endif

/* "monsync" is taken by the C library's struct. */
namespace monsyncpp::detail {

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

/*
 * A wait that only its deadline ends. A queue's @call takes a deadline, and its @poll returns a
 * descriptor that says when to try again.
 */
struct timed_wait {
	uint64_t deadline;

	template <class Call, class Poll>
	int for_queue(Call call, Poll) const { return persist([&] { return call(deadline); }); }

	int for_signal(monsync *monitor, unsigned int cond) const { return monsync_wait(monitor, cond, deadline); }
};

inline constexpr timed_wait forever = { MONSYNC_FOREVER };

inline timed_wait within(nanoseconds time) { return { after(time) }; }

#ifdef __cpp_lib_jthread

/*
 * Owns a descriptor, or holds a negative errno. It closes by a raw system call, which is not a
 * cancellation point.
 */
struct descriptor {
	explicit descriptor(int result) : fd(result) {}
	descriptor(const descriptor &) = delete;

	~descriptor()
	{
		if (fd >= 0)
			syscall(SYS_close, fd);
	}

	const int fd;
};

/* A wait that also gives -ETIMEDOUT once a stop is requested. */
struct stoppable_wait {
	const std::stop_token &stop;
	uint64_t deadline;

	template <class Call, class Poll>
	int for_queue(Call call, Poll poll) const
	{
		auto attempt = [&] { return stop.stop_requested() ? -ETIMEDOUT : call(MONSYNC_NOWAIT); };
		int result = persist(attempt);

		if (result != -ETIMEDOUT || is_over())
			return result;
		return with_stop_descriptor([&](int stopped) {
			do {
				const descriptor ready(poll());

				result = ready.fd < 0 ? ready.fd : sleep(ready.fd, stopped);
				result = result ? result : persist(attempt);
			} while (result == -ETIMEDOUT && !is_over());
			return result;
		});
	}

	int for_signal(monsync *monitor, unsigned int cond) const
	{
		int result = with_stop_descriptor([&](int stopped) {
			return monsync_wait_cancellable(monitor, cond, stopped, deadline);
		});

		return result == -ECANCELED ? -ETIMEDOUT : result;
	}

private:
	bool is_over() const { return stop.stop_requested() || monsync_after_ms(0) >= deadline; }

	/* Gives @function a descriptor that becomes readable when a stop is requested. */
	template <class Function>
	int with_stop_descriptor(Function function) const
	{
		const int fd = eventfd(0, EFD_CLOEXEC);
		const descriptor event(fd < 0 ? -errno : fd);
		const uint64_t one = 1;

		if (event.fd < 0)
			return event.fd;
		const std::stop_callback wake(stop, [&] { syscall(SYS_write, fd, &one, sizeof(one)); });

		return function(fd);
	}

	int sleep(int ready, int stopped) const
	{
		pollfd fds[] = { { ready, POLLIN, 0 }, { stopped, POLLIN, 0 } };
		const uint64_t now = monsync_after_ms(0), ms = deadline > now ? (deadline - now) / 1000000 + 1 : 0;

		return ::poll(fds, 2, ms < INT32_MAX ? static_cast<int>(ms) : INT32_MAX) < 0 && errno != EINTR ? -errno : 0;
	}
};

inline stoppable_wait until_stopped(const std::stop_token &stop, nanoseconds time = nanoseconds::max())
{
	return { stop, after(time) };
}

#endif /* __cpp_lib_jthread */

} /* namespace monsyncpp::detail */

#endif /* MONSYNCPP_WAITING_HPP */
