/* SPDX-License-Identifier: MIT */
/* Repairs, transactions and peeks, for monitors, rwlocks and sets. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_REPAIR_HPP
#define MONSYNCPP_REPAIR_HPP

#include <monsyncpp/object.hpp>

#include <array>
#include <exception>
#include <mutex>
#include <new>

namespace monsyncpp {

/* Not a std::system_error, so that a handler for system errors does not swallow it. */
struct owner_died : std::runtime_error {
	owner_died() : std::runtime_error(monsync_strerror(MONSYNC_OWNER_DIED)) {}

	explicit owner_died(const std::string &object, const char *cause = monsync_strerror(MONSYNC_OWNER_DIED),
			    const char *remedy = "lock it, which repairs it")
		: std::runtime_error(object + ": " + cause + "; to go on, " + remedy) {}
};

namespace detail {

template <class Lock>
class logged;

/* The undo log of an object, or of a lock of a set. */
struct undo_log {
	const named &object;
	monsync *obj;
	std::optional<uint32_t> index;

	int save(const void *at, size_t size) const
	{
		return index ? monsync_set_save(obj, *index, at, size) : monsync_save(obj, at, size);
	}

	int rollback() const { return index ? monsync_set_rollback(obj, *index) : monsync_rollback(obj); }
	int mark_consistent() const { return index ? monsync_set_mark_consistent(obj, *index) : monsync_mark_consistent(obj); }
	bool is(const undo_log &other) const { return obj == other.obj && index == other.index; }

	void check(int err) const
	{
		if (err)
			name_of(object.name()).check(err);
	}
};

/*
 * Passes @repair to @call, a function of the C library. An exception must not unwind through the
 * library, so it is caught and rethrown afterwards.
 */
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
	if (result == -EOWNERDEAD || result == -EUCLEAN)
		throw owner_died(label, monsync_explain(result),
				 "give on_owner_died() a function that repairs the data, or [] {} if none needs it");
	return result;
}

} /* namespace detail */

/* The function given to atomically() makes its changes through this object. */
class transaction {
public:
	template <class Object>
	explicit transaction(Object &) = delete;	/* use object.atomically([&](transaction &change) { ... }) */

	transaction(const transaction &) = delete;
	transaction &operator=(const transaction &) = delete;

	/* Logs a part of the data that is about to change, and returns it. */
	template <class T>
	T &save(T &part)
	{
		save(std::addressof(part), sizeof(T));
		return part;
	}

	void save(const void *at, size_t size)
	{
		log.check(log.save(at, size));
		if (nr_saved < first_saved.size())
			first_saved[nr_saved] = { at, size };
		else
			more_saved.push_back({ at, size });
		nr_saved++;
	}

	/* Puts back all that was saved since the last commit. */
	void rollback() { log.check(take_back()); }

private:
	template <class Lock>
	friend class detail::logged;

	/* probe() saves zero bytes, which fails if the object has no undo log. */
	explicit transaction(detail::undo_log of) : log(of)
	{
		log.check(probe());
		innermost = this;
	}

	/* A rollback also marks the object consistent, which would be wrong after a failed repair. */
	~transaction()
	{
		if (!commits && probe() != -EOWNERDEAD)
			take_back();
		innermost = outer;
	}

	int probe() const { return log.save(monsync_data(log.obj, nullptr), 0); }

	/* An object has one log, so in a recursive monitor this undoes the outer transactions too. */
	int take_back()
	{
		int err = log.rollback();

		for (transaction *around = outer; around && !err; around = around->outer)
			if (around->log.is(log) && around->nr_saved)
				err = around->save_again();
		return err;
	}

	/*
	 * For an outer transaction after a rollback. Its function is still running, and may write
	 * through the references that save() returned, so its ranges must be logged again.
	 */
	int save_again()
	{
		int err = 0;

		is_undone = true;
		for (size_t i = 0; i < nr_saved && !err; i++) {
			const range &saved = i < first_saved.size() ? first_saved[i] : more_saved[i - first_saved.size()];

			err = log.save(saved.at, saved.size);
		}
		return err;
	}

	static inline thread_local transaction *innermost;

	const detail::undo_log log;
	transaction *const outer = innermost;
	bool is_undone = false, commits = false;

	/* Most transactions save so little that they need no allocation. */
	struct range {
		const void *at;
		size_t size;
	};
	std::array<range, 8> first_saved;
	std::vector<range> more_saved;
	size_t nr_saved = 0;
};

namespace detail {

/* What a lock can do with its Lock::log(). */
template <class Lock>
class logged {
public:
	/*
	 * Calls function(transaction &) with the lock held exclusively. The change is committed
	 * if the function returns anything but false. Every other way out rolls back. Returns the
	 * function's result, or true if it has none.
	 */
	template <class Function>
	auto atomically(Function &&function)
	{
		const std::lock_guard<Lock> hold(static_cast<Lock &>(*this));
		transaction change(own_log());
		auto result = call_for_result(function, change);

		if (change.is_undone && !is_false(result))
			name_of(own_log().object.name()).fail(-ECANCELED, "an inner transaction has rolled this one back too");
		change.commits = !is_false(result);
		return result;
	}

	/* Logs a part of the data that the caller is about to change, and returns it. */
	template <class T>
	T &save(T &part)
	{
		save(std::addressof(part), sizeof(T));
		return part;
	}

	void save(const void *at, size_t size) { own_log().check(own_log().save(at, size)); }

	/* Puts back all that was saved since the last commit. */
	void rollback() { own_log().check(own_log().rollback()); }

	/* For the owner, after a wait has thrown owner_died and it has repaired the data itself. */
	void mark_consistent() { own_log().check(own_log().mark_consistent()); }

private:
	undo_log own_log() { return static_cast<Lock &>(*this).log(); }
};

/* A monitor or an rwlock. */
template <class Kind>
class owned : public object<Kind>, public logged<Kind> {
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

	/* A function that returns bool reports a failed repair by returning false. */
	template <class Function,
		  std::enable_if_t<std::is_same_v<std::invoke_result_t<Function &>, bool>, int> = 0>
	void on_owner_died(Function function) { repair = std::move(function); }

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
		if (!this->in_time(result))
			return std::nullopt;
		return *std::launder(reinterpret_cast<T *>(copy));
	}

protected:
	friend logged<Kind>;

	undo_log log() const { return { *this, this->native_handle(), std::nullopt }; }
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
	std::function<bool()> repair;
};

} /* namespace detail */
} /* namespace monsyncpp */

#endif /* MONSYNCPP_REPAIR_HPP */
