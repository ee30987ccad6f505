// SPDX-License-Identifier: MIT
/*
 * Checking the flags and attributes of an open. The module checks them too, but it never
 * sees them if the object exists, and it cannot say which one is wrong.
 */
#include <string.h>

#include "internal.h"

#define KIND(name)	(1U << MONSYNC_##name)
#define RWLOCKS		(KIND(RWLOCK) | KIND(SET))

static const struct {
	unsigned int flags, kinds;
	const char *otherwise;
} flag_rules[] = {
	{ MONSYNC_CREATE | MONSYNC_EXCL | MONSYNC_TEMPORARY | MONSYNC_POPULATE, ~0U, NULL },
	{ MONSYNC_FIFO | MONSYNC_PRIORITY, ~KIND(SLOTS), "a queue with slots cannot have the FIFO or priority flag" },
	{ MONSYNC_FIFO | MONSYNC_PRIORITY, ~KIND(BARRIER), "a barrier cannot have the FIFO or priority flag" },
	{ MONSYNC_HOARE | MONSYNC_RECURSIVE, KIND(MONITOR), "only a monitor can be Hoare or recursive" },
	{ MONSYNC_QUEUE, KIND(MONITOR), QUEUE_IS_ONLY_REPORTED },
	{ MONSYNC_PREFER_READERS | MONSYNC_PREFER_WRITERS, RWLOCKS,
	  "only an rwlock or a set can prefer readers or writers" },
	{ MONSYNC_PEEKABLE, KIND(MONITOR) | KIND(RWLOCK), "only a monitor or an rwlock can be peekable" },
	{ OTHER_SETS, KIND(SET), "only a set can be one of monitors or of semaphores" },
	{ MONSYNC_UNBOUNDED, KIND(MONITOR), "only a byte queue can be unbounded" },
	{ MONSYNC_ANY_THREAD, ~(KIND(SEM) | KIND(BARRIER)), NOT_FOR_ANY_THREAD },
	{ MONSYNC_READ_ONLY, 0, "only monsync_open() takes MONSYNC_READ_ONLY" },
};

static const char *flags_fault(enum monsync_kind kind, unsigned int flags)
{
	unsigned int unknown = flags;

	for (size_t i = 0; i < sizeof(flag_rules) / sizeof(*flag_rules); i++) {
		if (flags & flag_rules[i].flags && !(flag_rules[i].kinds & 1U << kind))
			return flag_rules[i].otherwise;
		unknown &= ~flag_rules[i].flags;
	}
	if (unknown)
		return "the flags have a bit that is no flag";
	if (__builtin_popcount(flags & ORDERS) > 1)
		return "choose at most one order: FIFO, prefer readers or prefer writers";
	if (flags & MONSYNC_UNBOUNDED && !(flags & MONSYNC_QUEUE))
		return "only a byte queue can be unbounded";
	if (flags & MONSYNC_UNBOUNDED && flags & (MONSYNC_FIFO | MONSYNC_PRIORITY))
		return "an unbounded queue cannot have the FIFO or priority flag";
	if (flags & OTHER_SETS && __builtin_popcount(flags & (OTHER_SETS | MONSYNC_PRIORITY | MONSYNC_PREFER_READERS |
							      MONSYNC_PREFER_WRITERS)) > 1)
		return "a set is either of monitors or of semaphores, and then its only order is FIFO";
	if ((flags & (MONSYNC_CREATE | MONSYNC_EXCL)) == MONSYNC_EXCL)
		return "the exclusive flag needs the create flag too";
	return NULL;
}

static const char *count_fault(enum monsync_kind kind, uint32_t count, bool creates)
{
	if (kind != MONSYNC_SET && kind != MONSYNC_SLOTS && kind != MONSYNC_BARRIER)
		return count ? "only a set, a barrier or a queue has a count" : NULL;
	if (count > (kind == MONSYNC_SET ? MONSYNC_MAX_LOCKS : MONSYNC_MAX_SLOTS))
		return "the count must be at most 16,777,216";
	if (count || !creates)
		return NULL;
	if (kind == MONSYNC_BARRIER)
		return "a new barrier needs a count of parties";
	return kind == MONSYNC_SET ? "a new set needs a count of locks" :
				     "a new queue with a message_size needs a count of slots too";
}

static const char *sizes_fault(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr,
			       bool creates)
{
	if (attr->undo_size && (!(1U << kind & (KIND(MONITOR) | RWLOCKS)) || flags & OTHER_SETS))
		return "only a monitor, an rwlock or a set of rwlocks can have an undo_size";
	if (kind == MONSYNC_SLOTS) {
		if (attr->data_size)
			return "a queue has either a data_size, or a count and a message_size";
		return creates && !attr->message_size ? "a new queue with a count needs a message_size too" : NULL;
	}
	if (attr->message_size)
		return "only a queue has a message_size";
	if (creates && !attr->data_size && flags & MONSYNC_PEEKABLE)
		return "a peekable object needs a data_size";
	if (creates && !attr->data_size && flags & MONSYNC_POPULATE)
		return "there is no data to populate: give a data_size";
	return NULL;
}

static const char *tokens_fault(enum monsync_kind kind, const struct monsync_attr *attr)
{
	if (kind != MONSYNC_SEM)
		return attr->value || attr->max ? "only a semaphore has a value or a max" : NULL;
	if (attr->max > MONSYNC_TOKENS_MAX)
		return "the max must be at most 2,147,483,647";
	return attr->value > (attr->max ?: MONSYNC_TOKENS_MAX) ? "the value must not be more than the max" : NULL;
}

const char *monsync_attr_fault(enum monsync_kind kind, unsigned int flags, const struct monsync_attr *attr,
			       bool creates)
{
	static const struct monsync_attr zeroes;

	if (attr->reserved0 || attr->reserved1 || memcmp(attr->reserved, zeroes.reserved, sizeof(zeroes.reserved)))
		return "the reserved fields of struct monsync_attr must be zero";
	if (flags & MONSYNC_MONITORS && attr->count > MONSYNC_MAX_MONITORS)
		return "the count of a set of monitors must be at most 4,194,304";
	if (attr->mode > 0777)
		return "the mode must be at most 0777";
	return flags_fault(kind, flags) ?: count_fault(kind, attr->count, creates) ?:
	       sizes_fault(kind, flags, attr, creates) ?: tokens_fault(kind, attr);
}

/*
 * A value that was not given (0) matches anything, unless the caller would have created the object
 * with it.
 */
static bool differs(uint64_t actual, uint64_t given, bool creates)
{
	return actual != given && (given || creates);
}

static const char *kind_fault(const struct monsync_ioc_info *found)
{
	static const char * const exists_as[] = {
		[MONSYNC_MONITOR] = "the object exists as another kind: a monitor",
		[MONSYNC_SEM] = "the object exists as another kind: a semaphore",
		[MONSYNC_RWLOCK] = "the object exists as another kind: an rwlock",
		[MONSYNC_SET] = "the object exists as another kind: a set",
		[MONSYNC_SLOTS] = "the object exists as another kind: a queue with slots",
		[MONSYNC_BARRIER] = "the object exists as another kind: a barrier",
	};

	return found->flags & MONSYNC_QUEUE ? "the object exists as another kind: a byte queue" :
					      exists_as[found->kind];
}

const char *monsync_match_fault(const struct monsync_ioc_info *found, const struct monsync_ioc_create *asked,
				bool creates)
{
	uint32_t other_flags = (found->flags ^ asked->flags) & POLICIES & (creates ? ~0U : asked->flags);
	uint32_t usual_max = creates && asked->kind == MONSYNC_SEM ? MONSYNC_TOKENS_MAX : 0;

	if (found->kind != asked->kind || other_flags & MONSYNC_QUEUE)
		return kind_fault(found);
	if (other_flags)
		return "the object exists with another policy: its order, Hoare, recursive or peekable flag differs";
	if (differs(found->count, asked->count, creates))
		return "the object exists with another count";
	if (differs(found->message_size, asked->message_size, creates))
		return "the object exists with another message_size";
	if (differs(found->data_size, asked->data_size, creates && asked->kind != MONSYNC_SLOTS))
		return "the object exists with another data_size";
	if (differs(found->undo_size, asked->undo_size, creates))
		return "the object exists with another undo_size";
	return differs(found->max, asked->max ?: usual_max, creates) ? "the object exists with another max" : NULL;
}
