// SPDX-License-Identifier: MIT
/* The texts of --help. */
#include "cli.h"

const char overview[] =
	"       monsync help [SUBCOMMAND] | --version\n"
	"\n"
	"  run              run COMMAND while holding a lock, or a semaphore's token\n"
	"  work             run COMMAND for each line of the input, or message of a queue\n"
	"  jobserver        run a build with a semaphore as its pool of jobs\n"
	"  create, rm       make an object, or remove it\n"
	"  mark-consistent  clear the mark that a holder's death has left\n"
	"  up, down         add N tokens to a semaphore, or wait for N and take them\n"
	"  reduce           lower a semaphore's limit by N tokens, without waiting\n"
	"  put, get, move   add lines to a queue, print them, or pass them to another\n"
	"  shutdown         end a queue's stream, so that its workers end once all is done\n"
	"  peek             print a peekable object's data, without taking it\n"
	"  ls, show         tell who holds and who waits\n"
	"\n"
	"In place of 'flock -n FILE COMMAND':  monsync run --create -n NAME COMMAND\n"
	"In place of 'xargs -n1 -P4 COMMAND':  monsync work -j4 - COMMAND\n"
	"\n"
	"'monsync SUBCOMMAND --help' lists the options, and monsync(1) has the rest.\n";

const char run_help[] =
	"Run COMMAND while holding a lock, or a semaphore's token. If a job is killed,\n"
	"the next one is told. It exits as COMMAND did, or with 125 if it fails itself.\n"
	"\n"
	"Example: monsync run --create -n backup ./backup.sh\n"
	"\n"
	"  --create             make an rwlock if NAME does not exist; this takes\n"
	"                       --mode, --group and --temporary\n"
	"  --slots N            with --create: a semaphore, which lets N jobs run\n"
	"  -s, --shared, --read share the lock with other readers\n"
	"  -x, --exclusive      do not (the default)\n"
	"  --tokens N           borrow N of a semaphore's tokens (default 1)\n"
	"  --index N            take lock N of a set\n"
	"  -c, --command TEXT   run TEXT through the shell, in place of COMMAND\n"
	"  -o, --close          do not let COMMAND's background processes keep the lock\n"
	"  --repair TEXT        if the last holder died, first run TEXT through the shell\n"
	"  --refuse-if-died     if the last holder died, fail\n"
	"  --grace TIME         how long a killed job's descendants get to end (10s)\n";

const char work_help[] =
	"Run COMMAND for each message of the queue NAME, or with - for each line of the\n"
	"input, which becomes its last argument. A job that is killed is run again. It\n"
	"exits with 1 if a job failed. SIGTERM lets the running jobs finish.\n"
	"\n"
	"Example: find . -name '*.log' | monsync work -j4 - gzip --\n"
	"\n"
	"  -j, --jobs N         run N jobs at a time (default 1)\n"
	"  --attempts N         give a job up after N deaths (default 3)\n"
	"  --failed QUEUE       keep a queue's failed jobs there (default NAME.failed)\n"
	"  -z, -0, --null       with -: a zero byte ends a job, not a newline\n"
	"  --grace TIME         how long a killed job's descendants get to end (10s)\n";

const char jobserver_help[] =
	"Run a build with a semaphore as make's pool of jobs, which builds can share.\n"
	"\n"
	"Example: monsync jobserver --create --slots 8 jobs make\n"
	"\n"
	"  --create --slots N   make a semaphore of N tokens if NAME does not exist; this\n"
	"                       takes --mode, --group and --temporary\n"
	"  --fifo-style         for make 4.4, cargo and ninja, but not for make 4.3\n"
	"  -c, --command TEXT   run TEXT through the shell, in place of COMMAND\n"
	"  --grace TIME         how long a killed build's descendants get to end (10s)\n";

const char create_help[] =
	"Make an rwlock (or lock), a monitor (or mutex), a sem (or semaphore), a set, a\n"
	"barrier or a queue. A queue replaces one that is shut down, empty and not open.\n"
	"\n"
	"Example: monsync create queue jobs --count 1000\n"
	"\n"
	"  --exist-ok           succeed if a matching object exists\n"
	"  --mode OCTAL         its permissions (default 600, or 660 with --group)\n"
	"  --group GROUP        its group\n"
	"  --temporary          remove it when the calling shell and its users have ended\n"
	"  --value N, --max N   semaphore: the first tokens (default 0), and the most\n"
	"  --count N            a set's locks, a barrier's parties, or a queue's slots\n"
	"  --message-size SIZE  queue with --count: the most bytes in a message (4K)\n"
	"  --data-size SIZE     bytes of shared data, or of a queue without slots (64K)\n"
	"  --undo-size SIZE     monitor, rwlock, each lock of a set: bytes of undo log\n"
	"  --populate           take the memory for its data now, or fail\n"
	"  --peekable           monitor, rwlock: let peek read its data\n"
	"  --fifo               serve waiters strictly in order of arrival\n"
	"  --priority           serve waiters by real-time priority, and lend it\n"
	"  --prefer-readers     rwlock, set: instead of taking turns\n"
	"  --prefer-writers     rwlock, set: instead of taking turns\n"
	"  --hoare              monitor: a signal passes it straight to the waiter\n"
	"  --recursive          monitor: its holder may enter again\n";

const char rm_help[] =
	"Remove each object, unless it is open or has messages.\n"
	"\n"
	"Example: monsync rm jobs\n"
	"\n"
	"  -f, --force          remove it anyway, and ignore a missing NAME\n"
	"  --if-idle            with -f: still refuse an object that is open\n"
	"  --if-empty           with -f: still refuse a queue that has messages\n";

const char mark_help[] =
	"Clear the mark of a holder's death, once you have put right what it left.\n"
	"If the object has an undo log, the dead holder's changes are rolled back first.\n"
	"This also forgets the lost members of a monitor, a queue or a barrier.\n"
	"\n"
	"Example: monsync mark-consistent bank\n"
	"\n"
	"  --index N            only lock N of a set\n";

const char tokens_help[] =
	"up adds N tokens to a semaphore, and down waits for N and takes them. N is 1 by\n"
	"default. Neither is undone when the process ends.\n"
	"\n"
	"Example: monsync up ready; monsync down ready\n\n";

const char reduce_help[] =
	"Remove N tokens from a semaphore, 1 by default, without waiting. Free tokens go\n"
	"at once, and borrowed ones as their jobs end, ahead of every waiting job.\n"
	"\n"
	"Example: monsync reduce builds 4\n";

const char put_help[] =
	"Add each MESSAGE to a queue, or with none, each line of the input.\n"
	"\n"
	"Example: find . -name '*.log' -print0 | monsync put -0 jobs\n"
	"\n"
	"  -z, -0, --null       a zero byte ends a message, not a newline\n";

const char get_help[] =
	"Take N messages from a queue, 1 by default, and print each as a line.\n"
	"\n"
	"Example: while line=$(monsync get -n inbox); do echo \"$line\"; done\n"
	"\n"
	"  --all                get until the queue is empty\n"
	"  --follow             get until its stream ends\n"
	"  -z, -0, --null       end each with a zero byte, not a newline\n";

const char move_help[] =
	"Put the messages that are ready in the queue FROM on the queue TO. None is lost\n"
	"if TO refuses it, or if this is killed.\n"
	"\n"
	"Example: monsync move jobs.failed jobs\n\n";

const char shutdown_help[] =
	"Refuse further messages. The queue's workers end once the last job is done.\n"
	"\n"
	"Example: monsync shutdown jobs\n";

const char peek_help[] =
	"Print the data of a peekable object, without taking it.\n"
	"\n"
	"Example: monsync peek status | od -c\n\n";

const char show_help[] =
	"ls lists every named object with its holders and waiters. show adds details of\n"
	"one, such as its members, or the messages of a queue.\n"
	"\n"
	"Example: monsync show --pid \"$(pidof -s server)\"\n"
	"\n"
	"  --pid PID            show: every object that the process has open\n"
	"  --json               print JSON\n";

const char wait_help[] =
	"  -n, --nonblock       do not wait: exit silently with 1\n"
	"  -w, --wait TIME      the same after 200ms, 1.5s, 10m or 2h\n"
	"  -E, --conflict-exit-code N   exit with N instead\n"
	"  --verbose            do not be silent about that\n"
	"  --timeout TIME       as --wait, but say so and exit with 124\n";
