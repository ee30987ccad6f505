/* SPDX-License-Identifier: MIT */
/* The module's hooks for conditions, for the kinds that have none. */
#define page_is_in_use		false
#define deliver()		skip
#define broadcast_death()	skip
#define abandon(c)		skip
#define give_up(c)		assert(false)
#define step_out(c)		assert(false)
#define resume(c)		assert(false)
