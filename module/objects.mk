# SPDX-License-Identifier: GPL-2.0
# The module's files, lowest first. A file calls only those that come before it, except through
# a table of operations.

monsync-files := \
	workqueue core/quota exit/reaper pi/donor core/task debug/trace \
	core/client core/hold lines/alloc lines/shares core/waitlist pi/boost core/request exit/members \
	exit/release core/lock pi/chain lines/scan core/timeout core/object \
	kinds/set kinds/reclaim kinds/queue kinds/monitor kinds/tokens kinds/sem kinds/rwlock kinds/slots \
	kinds/barrier exit/work exit/detect debug/graph debug/search debug/record debug/deadlock debug/inspect \
	core/multi core/wait \
	dev/node dev/registry dev/descriptors dev/mmap dev/close dev/caller dev/acquire dev/condition \
	dev/eventcount dev/members dev/barrier dev/many dev/pollable dev/jobserver dev/join dev/query dev/handle \
	dev/control main

monsync-objects := $(monsync-files:%=%.o)
