/* SPDX-License-Identifier: MIT */
/* Members and barriers. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_MEMBERS_HPP
#define MONSYNCPP_MEMBERS_HPP

#include <monsyncpp/object.hpp>

namespace monsyncpp {

namespace detail {

/* No destructor resigns: a member whose object is destroyed while it is enrolled is lost. */
template <class Kind>
class with_members {
public:
	/* Returns the member's number. On a queue, @role is MONSYNC_PRODUCER or MONSYNC_CONSUMER. */
	uint32_t enroll(unsigned int role = 0) { return checked(monsync_enroll(target(), role)); }
	void resign() { checked(monsync_resign(target())); }
	void forget(uint32_t number) { checked(monsync_forget(target(), number)); }

	/* The numbers of the lost members. */
	std::vector<uint32_t> lost() const
	{
		return list_all<uint32_t>([&](uint32_t *list, size_t room) {
			return checked(monsync_lost(target(), list, room));
		});
	}

	/* The enrolled and the lost. */
	std::vector<monsync_member> members() const
	{
		return list_all<monsync_member>([&](monsync_member *list, size_t room) {
			return checked(monsync_members(target(), list, room));
		});
	}

private:
	static monsync *object_of(monsync *obj) { return obj; }
	static monsync *object_of(monsync_queue *queue) { return monsync_queue_monitor(queue); }

	monsync *target() const { return object_of(static_cast<const Kind &>(*this).native_handle()); }

	uint32_t checked(int result) const
	{
		return static_cast<uint32_t>(name_of(static_cast<const Kind &>(*this).name()).check(result));
	}
};

} /* namespace detail */

/* The first wait enrolls the process. While a member is lost, a wait throws std::errc::connection_reset. */
class barrier : public detail::object<barrier>, public detail::with_members<barrier> {
public:
	using object::object;

	/* An anonymous barrier. */
	template <class Number, std::enable_if_t<std::is_integral_v<Number>, int> = 0>
	explicit barrier(Number parties) : object(nullptr, 0, for_parties(static_cast<uint64_t>(parties))) {}

	/* Returns true to one party of each round. */
	bool wait() { return *try_wait_for(detail::nanoseconds::max()); }

	/* After a timeout, the caller has withdrawn from the round, and the result is std::nullopt. */
	[[nodiscard]] std::optional<bool> try_wait_for(detail::nanoseconds time)
	{
		const uint64_t deadline = detail::after(time);
		int result = detail::persist([&] { return monsync_barrier_wait(native_handle(), deadline); });

		return in_time(result) ? std::optional(result == MONSYNC_BARRIER_LAST) : std::nullopt;
	}

	template <class Time>
	[[nodiscard]] std::optional<bool> try_wait_until(Time time) { return try_wait_for(detail::until(time)); }

	/* Forgets the lost members, and starts a new round if there were any. */
	void reset() { check(monsync_barrier_reset(native_handle())); }

private:
	friend object;
	static constexpr auto kind = MONSYNC_BARRIER;
	static constexpr auto open = monsync_barrier_open;

	static monsync_attr for_parties(uint64_t parties)
	{
		monsync_attr attr = {};

		attr.count = detail::saturate(parties);
		return attr;
	}
};

} /* namespace monsyncpp */

#endif /* MONSYNCPP_MEMBERS_HPP */
