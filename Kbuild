# SPDX-License-Identifier: GPL-2.0

ccflags-y := -I$(src)/uapi -I$(src)/module

obj-m := monsync.o
monsync-y := $(addprefix module/, \
	acquire.o actor.o client.o control.o cycle.o deadlock.o handle.o hold.o inspect.o \
	jobserver.o main.o many.o mmap.o monitor.o node.o object.o pollable.o \
	queue.o quota.o registry.o request.o rwlock.o sem.o spin.o waiter.o word.o)
