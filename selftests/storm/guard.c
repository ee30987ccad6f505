// SPDX-License-Identifier: MIT
/* What a holder does to show up another who should not be there, or a death that went untold. */
#include <errno.h>

#include "storm.h"

void check_guarded(struct guarded *data, int result)
{
	check(!data->torn || result == MONSYNC_OWNER_DIED, "torn data without MONSYNC_OWNER_DIED");
}

/* Leaves the data whole and the lock consistent. */
void write_guarded(struct guarded *data, struct monsync *lock, int result)
{
	uint64_t stamp = random_bits();

	check_guarded(data, result);
	data->stamp = stamp;
	data->torn = true;
	dawdle();
	check(data->stamp == stamp && data->torn, "two exclusive holders at once");
	data->torn = false;
	if (result == MONSYNC_OWNER_DIED)
		check(!perform(my_api, CALL(MARK_CONSISTENT, lock)), "a repair was refused");
}

void read_guarded(struct guarded *data, int result)
{
	uint64_t stamp = data->stamp;

	check_guarded(data, result);
	dawdle();
	check(data->stamp == stamp, "a writer got in beside a reader");
}

/* For one who has borrowed its appetite. The pool's max is its value, so no up can fit. */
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

int send_mail(enum api api, struct monsync *mailbox, uint32_t n)
{
	int result;

	ledger->most_mail += n;
	result = perform(api, CALL(UP, mailbox, n));
	check(!result || result == -EOVERFLOW, "up: %s", monsync_strerror(result));
	if (result)
		ledger->most_mail -= n;
	else
		ledger->least_mail += n;
	return result;
}

/* A snapshot taken at any moment must show a state that the object can be in. */
void check_snapshot(enum object o, struct monsync *obj)
{
	struct monsync_party parties[2 * NR_SLOTS + 1];
	struct monsync_info info;
	uint32_t tokens;

	must(!monsync_inspect(obj, &info, parties, ARRAY_SIZE(parties)));
	tokens = info.value;
	for (uint32_t i = 0; i < info.holders; i++) {
		check(info.holders == 1 || parties[i].op == MONSYNC_READ || o >= POOL,
		      "inspection shows %u holders of %s", info.holders, object_names[o]);
		tokens += parties[i].n;
	}
	check(o < POOL || tokens == info.max || (o == MAILBOX && tokens < info.max),
	      "inspection shows %u tokens in %s", tokens, object_names[o]);
}
