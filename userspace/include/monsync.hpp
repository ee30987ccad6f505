/* SPDX-License-Identifier: MIT */
/*
 * libmonsync for C++17: types for std::lock_guard, std::unique_lock,
 * std::scoped_lock and std::shared_lock, transactions, barriers and queues. With
 * C++20, a std::stop_token can end a wait for a condition or a queue.
 *
 * Errors are std::system_error, and a call that throws holds what it held
 * before. After an owner's death, a call runs the function given to
 * on_owner_died(), or else rolls back if the object has an undo log, or else
 * throws owner_died. Signal handlers interrupt only a wait with no predicate.
 *
 * No destructor commits a transaction or finishes a job, since it could not tell
 * a finished scope from a cancelled thread or a destroyed coroutine.
 */
#ifndef MONSYNC_HPP
#define MONSYNC_HPP

#include <monsyncpp/locks.hpp>
#include <monsyncpp/many.hpp>
#include <monsyncpp/queue.hpp>

#endif /* MONSYNC_HPP */
