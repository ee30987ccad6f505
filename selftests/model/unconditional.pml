/* SPDX-License-Identifier: MIT */
/* The module's hooks for conditions, for the kinds that have none. */
#define page_is_in_use		false
#define before_call()		skip
#define alarm()			skip
#define abandon(c)		skip
#define wake_suspended(c)	assert(false)
