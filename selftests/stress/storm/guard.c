// SPDX-License-Identifier: MIT
/* The checks by which a holder detects a second holder, or an owner's death that was not reported. */
#include <errno.h>

#include "storm.h"

struct guarded *guarded_by(enum object o)
{
	return &ledger->guarded[o + (is_set(o) ? my_lock : 0)];
}

void check_guarded(struct guarded *data, int result)
{
	check(!data->torn || result == MONSYNC_OWNER_DIED, "torn data without MONSYNC_OWNER_DIED");
}

/* Leaves the data whole and the lock consistent. */
void write_guarded(enum object o, int result)
{
	struct guarded *data = guarded_by(o);
	uint64_t stamp = random_bits();

	check_guarded(data, result);
	data->stamp = stamp;
	data->torn = true;
	dawdle_over(data, stamp, true);
	check(data->stamp == stamp && data->torn, "two exclusive holders at once");
	data->torn = false;
	if (result == MONSYNC_OWNER_DIED)
		must_call(MARK_CONSISTENT, o, 0);
}

void read_guarded(enum object o, int result)
{
	struct guarded *data = guarded_by(o);
	uint64_t stamp = data->stamp;

	check_guarded(data, result);
	dawdle_over(data, stamp, false);
	check(data->stamp == stamp, "a writer got in beside a reader");
}

/* The caller has borrowed appetite_of() tokens. The pool's max equals its total, so every up must overflow. */
void use_tokens(void)
{
	uint64_t me = UINT64_C(1) << my_slot, epoch = ledger->epoch;
	uint64_t living = ledger->borrowers |= me;
	unsigned int borrowed = 0;

	living &= ~ledger->doomed;
	for (; living; living &= living - 1)
		borrowed += appetite_of(__builtin_ctzll(living));
	check(borrowed <= POOL_TOKENS || epoch != ledger->epoch, "%u tokens of %u are borrowed",
	      borrowed, POOL_TOKENS);
	dawdle();
	if (one_in(8))
		check(call(UP, POOL, 1) == -EOVERFLOW, "the pool lost a token");
	ledger->borrowers &= ~me;
}

int send_mail(uint32_t n)
{
	int result;

	ledger->most_mail += n;
	result = call(UP, MAILBOX, n);
	check(!result || result == -EOVERFLOW, "up: %s", monsync_strerror(result));
	if (result)
		ledger->most_mail -= n;
	else
		ledger->least_mail += n;
	return result;
}

static void check_alone(enum object o, const struct monsync_party *holders, uint32_t count,
			const struct monsync_party *writer)
{
	for (const struct monsync_party *other = holders; other < holders + count; other++)
		check(other == writer || (is_set(o) && other->cond != writer->cond),
		      "inspection shows two holders of %s", object_names[o]);
}

/* A snapshot taken at any moment must show a state that the object can be in. */
void check_snapshot(enum object o)
{
	struct monsync_party parties[MAX_PARTIES];
	struct monsync_info info;
	uint32_t tokens;

	must(!monsync_inspect(handle_of(o), &info, parties, MAX_PARTIES));
	tokens = info.value;
	for (uint32_t i = 0; i < info.holders; i++) {
		if (o < POOL && parties[i].op != MONSYNC_READ)
			check_alone(o, parties, info.holders, &parties[i]);
		tokens += parties[i].n;
	}
	check(o < POOL || tokens == info.max || (o == MAILBOX && tokens < info.max),
	      "inspection shows %u tokens in %s", tokens, object_names[o]);
}

static void repair(enum object o)
{
	int result = call(o == MONITOR ? ENTER : WRITE_LOCK, o, 1);

	check(result >= 0, "%s is idle but cannot be had", object_names[o]);
	if (ledger->hazards & ROLLBACKS)
		check_cells(o, result);
	check_guarded(guarded_by(o), result);
	guarded_by(o)->torn = false;
	must_call(MARK_CONSISTENT, o, 0);
	must_call(o == MONITOR ? LEAVE : UNLOCK, o, 0);
}

/* A set must list every lock whose data is torn, and none that nobody writes. */
static void audit_set(void)
{
	uint32_t indexes[NR_LOCKS];
	int count = monsync_set_inconsistent(handle_of(RWLOCK), indexes, NR_LOCKS), seen = 0;

	for (my_lock = 0; my_lock < NR_LOCKS; my_lock++) {
		bool listed = seen < count && indexes[seen] == index_of(my_lock);

		check(!listed || !is_only_read(my_lock), "a reader's death left a mark");
		check_guarded(guarded_by(RWLOCK), listed);
		if (listed)
			repair(RWLOCK);
		seen += listed;
	}
	check(seen == count, "a lock that nobody uses is inconsistent");
	my_lock = 0;
}

/* For the supervisor, in the calm. */
void audit_lock(enum object o)
{
	if (is_set(o))
		audit_set();
	else if (o == MONITOR && ledger->hazards & MESSAGES)
		audit_queue();
	else
		repair(o);
}
