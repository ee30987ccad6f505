/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM monsync

#if !defined(MONSYNC_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define MONSYNC_TRACE_H

#include <linux/tracepoint.h>

#include "core/state.h"

DECLARE_EVENT_CLASS(monsync_event,
	TP_PROTO(const struct monsync_client *client, u32 op, u64 count),
	TP_ARGS(client, op, count),
	TP_STRUCT__entry(
		__field(u64, id)
		__field(u64, count)
		__field(pid_t, tgid)
		__field(pid_t, tid)
		__field(u32, op)
	),
	TP_fast_assign(
		__entry->id = client->obj->id;
		__entry->count = count;
		__entry->tgid = pid_nr(client->process->pid);
		__entry->tid = client->thread ? pid_nr(client->thread->pid) : 0;
		__entry->op = op;
	),
	TP_printk("object=%llu pid=%d tid=%d op=%s count=%llu",
		  __entry->id, __entry->tgid, __entry->tid,
		  __print_symbolic(__entry->op,
				   { MONSYNC_OP_ENTER, "enter" }, { MONSYNC_OP_DOWN, "down" },
				   { MONSYNC_OP_BORROW, "borrow" }, { MONSYNC_OP_READ, "read" },
				   { MONSYNC_OP_WRITE, "write" }, { MONSYNC_OP_WAIT, "wait" },
				   { MONSYNC_OP_SIGNAL, "signal" }),
		  __entry->count)
);

/* A request starts to wait. */
DEFINE_EVENT(monsync_event, monsync_block,
	TP_PROTO(const struct monsync_client *client, u32 op, u64 count),
	TP_ARGS(client, op, count));

/* The module grants a request, at once or after a wait. */
DEFINE_EVENT(monsync_event, monsync_grant,
	TP_PROTO(const struct monsync_client *client, u32 op, u64 count),
	TP_ARGS(client, op, count));

/* A holder or a Hoare signaller ends without a release. */
DEFINE_EVENT(monsync_event, monsync_death,
	TP_PROTO(const struct monsync_client *client, u32 op, u64 count),
	TP_ARGS(client, op, count));

#endif /* MONSYNC_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH debug
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
