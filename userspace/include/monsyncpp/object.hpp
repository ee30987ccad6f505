/* SPDX-License-Identifier: MIT */
/* What every kind of object has: a name, errors and a handle. Include <monsync.hpp> instead. */
#ifndef MONSYNCPP_OBJECT_HPP
#define MONSYNCPP_OBJECT_HPP

#include <monsyncpp/waiting.hpp>

#include <fcntl.h>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>
#include <type_traits>
#include <utility>
#include <vector>

namespace monsyncpp {

namespace detail {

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
			named(name.c_str()).fail(-EINVAL, "a name may have only A-Z a-z 0-9 . _ - and no zero byte");
		return name.c_str();
	}

	std::string label() const { return given.empty() ? "anonymous object" : given; }

	[[noreturn]] void fail(int err, const char *cause) const
	{
		throw std::system_error(-err, std::generic_category(), label() + ": " + cause);
	}

	int check(int result) const
	{
		if (result < 0)
			fail(result, monsync_explain(result));
		return result;
	}

	/* As check(), but a timeout returns false instead of throwing. */
	bool in_time(int result) const { return result != -ETIMEDOUT && check(result) >= 0; }

private:
	std::string given;
};

/* A name whose object need not be open. */
struct name_of : named {
	explicit name_of(const std::string &name) : named(c_name(name)) {}

	using named::check;
	using named::fail;

	/* Returns false if @call failed with @harmless. */
	bool remove(int (*call)(const char *), int harmless) const
	{
		int err = call(name().c_str());

		if (err == -EPERM)
			fail(err, "only its creator or root may remove it");
		return err != harmless && !check(err);
	}
};

struct closer {
	void operator()(monsync *obj) const noexcept { monsync_close(obj); }
};

using handle_ptr = std::unique_ptr<monsync, closer>;

/* A handle that is open, and not yet known to be of the right kind. */
struct opened {
	handle_ptr handle;
	monsync_info info;

	/* @call is as monsync_open(), and gets the pointer to fill in. */
	template <class Call>
	opened(const std::string &label, Call call)
	{
		monsync *obj;

		name_of(label).check(call(&obj));
		handle.reset(obj);
		name_of(label).check(monsync_inspect(obj, &info, nullptr, 0));
	}

	static opened read_only(const char *name, unsigned int flags, const monsync_attr &attr)
	{
		opened found(name ? name : "", [&](monsync **out) { return monsync_open(out, name, flags); });

		if ((attr.data_size && attr.data_size != found.info.data_size) ||
		    (attr.undo_size && attr.undo_size != found.info.undo_size) ||
		    (attr.count && attr.count != found.info.count))
			name_of(name).fail(-EPROTOTYPE, "the object exists with another data_size, undo_size or count");
		return found;
	}

	static opened again(const named &object, monsync *obj, unsigned int flags)
	{
		return { object.name(), [&](monsync **out) { return monsync_reopen(out, obj, flags); } };
	}

	/* Works on a duplicate, so that the caller still owns @fd if anything fails. */
	template <class Kind>
	static Kind take_over(int fd)
	{
		Kind made(opened("descriptor " + std::to_string(fd), [&](monsync **out) {
			const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 3);
			const int err = copy < 0 ? -errno : monsync_from_fd(out, copy);

			if (err && copy >= 0)
				close(copy);
			return err;
		}));

		close(fd);
		return made;
	}
};

/* Calls @fill with a growing array, until the count that it returns fits in the array. */
template <class T, class Fill>
std::vector<T> list_all(Fill fill)
{
	std::vector<T> list;
	size_t count = 8;

	do {
		list.resize(2 * count);
		count = fill(list.data(), list.size());
	} while (count > list.size());
	list.resize(count);
	return list;
}

/* A number that is out of range stays so, and the library refuses it. */
inline uint32_t saturate(uint64_t number) { return number > UINT32_MAX ? UINT32_MAX : static_cast<uint32_t>(number); }

/* Acquisitions that this thread has yet to release. A forked child inherits the count. */
inline thread_local unsigned int unreleased;

template <class Kind>
class object : public named {
public:
	/* A null name makes an anonymous object. MONSYNC_READ_ONLY opens one to inspect and to peek. */
	explicit object(const char *name, unsigned int flags = 0, const monsync_attr &attr = {})
		: named(name)
	{
		monsync *obj;

		if (flags & MONSYNC_READ_ONLY) {
			adopt(opened::read_only(name, flags, attr));
			return;
		}
		check(Kind::open(&obj, name, flags, &attr));
		handle.reset(obj);
	}

	explicit object(const std::string &name, unsigned int flags = 0,
			const monsync_attr &attr = {})
		: object(c_name(name), flags, attr) {}

	explicit object(opened &&found) : named(found.info.name) { adopt(std::move(found)); }

	/* Takes over a descriptor of an object of this kind, unless it throws. */
	static Kind from_fd(int fd) { return opened::take_over<Kind>(fd); }

	/* Another handle of the same object. @flags is 0 or MONSYNC_ANY_THREAD. */
	Kind reopen(unsigned int flags = 0) const { return Kind(opened::again(*this, native_handle(), flags)); }

	monsync *native_handle() const noexcept { return handle.get(); }

	/* The descriptor, to pass to another process. The caller must not close it. */
	int fd() const { return check(monsync_fd(native_handle())); }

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

	/* The holders, and then the waiters. */
	std::vector<monsync_party> parties() const
	{
		return list_all<monsync_party>([&](monsync_party *list, size_t room) {
			monsync_info now;
			int err = monsync_inspect(native_handle(), &now, list, room);

			check(err == -ERANGE ? 0 : err);
			return size_t(now.holders) + now.waiters;
		});
	}

	std::vector<monsync_step> last_deadlock() const
	{
		std::vector<monsync_step> steps(MONSYNC_MAX_STEPS);

		steps.resize(static_cast<size_t>(check(monsync_last_deadlock(native_handle(), steps.data(), steps.size()))));
		return steps;
	}

protected:
	/* Checks the result of an acquisition that must be released, and counts the hold. */
	bool taken(int result) const
	{
		if (!in_time(result))
			return false;
		unreleased++;
		return true;
	}

	/* A child that was forked inside a guard holds nothing, but still runs its destructor. */
	void released(int result) const
	{
		bool expected = unreleased;

		unreleased -= expected;
		if (result < 0 && !(result == -EPERM && expected && getpid() != opener))
			check(result);
	}

private:
	void adopt(opened &&found)
	{
		if (found.info.kind != Kind::kind)
			fail(-EPROTOTYPE, "the object is of another kind");
		handle = std::move(found.handle);
	}

	handle_ptr handle;
	pid_t opener = getpid();
};

/* Calls @function, and returns its result, or true if it returns void. */
template <class Function, class... Args>
auto call_for_result(Function &function, Args &...args)
{
	if constexpr (std::is_void_v<std::invoke_result_t<Function &, Args &...>>)
		return std::invoke(function, args...), true;
	else
		return std::invoke(function, args...);
}

/* Only the bool false says that a function has failed. */
template <class Result>
bool is_false(const Result &result)
{
	if constexpr (std::is_same_v<Result, bool>)
		return !result;
	else
		return false;
}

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

} /* namespace monsyncpp */

#endif /* MONSYNCPP_OBJECT_HPP */
