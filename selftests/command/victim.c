// SPDX-License-Identifier: MIT
/*
 * victim RWLOCK [overflow]: saves the first byte of the data in the undo log, sets the byte to 1,
 * and exits with the lock held. With "overflow", it first repeats the save until the log is full.
 */
#include <monsync.h>

int main(int argc, char **argv)
{
	struct monsync *lock;
	char *data;

	if (argc < 2 || monsync_open(&lock, argv[1], 0) ||
	    monsync_write_lock(lock, MONSYNC_NOWAIT))
		return 1;
	data = monsync_data(lock, NULL);
	if (monsync_save(lock, data, 1))
		return 1;
	while (argc > 2 && !monsync_save(lock, data, 1))
		;
	*data = 1;
	return 0;
}
