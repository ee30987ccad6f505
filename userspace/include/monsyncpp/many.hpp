/* SPDX-License-Identifier: MIT */
/* Acquiring any or all of several objects. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_MANY_HPP
#define MONSYNCPP_MANY_HPP

#include <monsyncpp/locks.hpp>

namespace monsyncpp {

class holds;

/*
 * One entry of a list to acquire. By default it takes what lock() would. It keeps a reference to
 * its object.
 */
class wanted {
public:
	wanted(monitor &lock) : wanted(&lock, MONSYNC_ENTER) {}
	wanted(rwlock &lock) : wanted(&lock, MONSYNC_WRITE) {}
	wanted(lock_set::element lock) : wanted(std::optional(lock), MONSYNC_WRITE) {}
	wanted(semaphore &sem, uint32_t tokens = 1) : item{ sem.native_handle(), MONSYNC_BORROW, tokens } {}

	/* A read lock. */
	static wanted shared(rwlock &lock) { return { &lock, MONSYNC_READ }; }
	static wanted shared(lock_set::element lock) { return { std::optional(lock), MONSYNC_READ }; }

private:
	friend holds;

	template <class Pointer>
	wanted(Pointer lock, monsync_op op) : item(lock->item(op))
	{
		repair = [lock, op](uint64_t deadline) mutable {
			return lock->hold(op, deadline) && (lock->unlock(), true);
		};
	}

	monsync_item item;
	/* Acquires this lock alone, which repairs it, and releases it. Returns false on a timeout. */
	std::function<bool(uint64_t)> repair;
};

/* A guard for what acquire_any() or acquire_all() has taken. */
class [[nodiscard]] holds {
public:
	holds(holds &&other) noexcept : items(std::exchange(other.items, {})), chosen(other.chosen) {}
	holds &operator=(holds &&) = delete;

	~holds()
	{
		for (const monsync_item &item : items)
			monsync_release(&item);
	}

	/* After acquire_any(): the position in the list of the entry that is held. */
	size_t index() const noexcept { return chosen; }

private:
	friend std::optional<holds> try_acquire_any_for(std::vector<wanted>, detail::nanoseconds);
	friend std::optional<holds> try_acquire_all_for(std::vector<wanted>, detail::nanoseconds);

	holds(std::vector<monsync_item> &&taken, size_t index) noexcept : items(std::move(taken)), chosen(index) {}

	/* Bit i of @died tells that entry i had a dead owner. */
	static std::optional<holds> acquire_once(const std::vector<wanted> &list, bool all, uint64_t deadline,
						 uint64_t &died)
	{
		std::vector<monsync_item> items;
		size_t index = 0;

		for (const wanted &entry : list)
			items.push_back(entry.item);
		int result = detail::persist([&] {
			return all ? monsync_acquire_all(items.data(), items.size(), deadline, &died) :
				     monsync_acquire_any(items.data(), items.size(), deadline, &index);
		});

		if (result == -ETIMEDOUT)
			return std::nullopt;
		if (result < 0)
			throw std::system_error(-result, std::generic_category(), monsync_explain(result));
		if (!all) {
			died = uint64_t(result == MONSYNC_OWNER_DIED) << index;
			items.front() = items[index];
			items.resize(1);
		}
		return holds(std::move(items), index);
	}

	/*
	 * A reader needs the write lock to repair, and waiting for it while holding the other
	 * entries could deadlock. So after a death, release everything, repair each entry alone,
	 * and retry.
	 */
	static std::optional<holds> acquire(std::vector<wanted> &list, bool all, uint64_t deadline)
	{
		for (;;) {
			uint64_t died = 0;

			if (auto held = acquire_once(list, all, deadline, died); !died)
				return held;
			for (size_t i = 0; i < list.size(); i++)
				if (died >> i & 1 && !list[i].repair(deadline))
					return std::nullopt;
		}
	}

	std::vector<monsync_item> items;
	size_t chosen;
};

/* Acquires whichever entry comes first. If several are free now, the earliest in the list wins. */
[[nodiscard]] inline std::optional<holds> try_acquire_any_for(std::vector<wanted> list, detail::nanoseconds time)
{
	return holds::acquire(list, false, detail::after(time));
}

/* Acquires every entry or none. It holds none while it waits, so their order cannot cause a deadlock. */
[[nodiscard]] inline std::optional<holds> try_acquire_all_for(std::vector<wanted> list, detail::nanoseconds time)
{
	return holds::acquire(list, true, detail::after(time));
}

inline holds acquire_any(std::vector<wanted> list)
{
	return *try_acquire_any_for(std::move(list), detail::nanoseconds::max());
}

inline holds acquire_all(std::vector<wanted> list)
{
	return *try_acquire_all_for(std::move(list), detail::nanoseconds::max());
}

} /* namespace monsyncpp */

#endif /* MONSYNCPP_MANY_HPP */
