# SPDX-License-Identifier: GPL-2.0
# The module's layers, lowest first.

monsync-core := client hold object queue request spin waiter word
monsync-kinds := monitor rwlock sem
monsync-watch := actor cycle deadlock inspect
monsync-dev := acquire control handle jobserver many mmap node pollable quota registry

monsync-objects := main.o $(monsync-core:%=core/%.o) $(monsync-kinds:%=kinds/%.o) $(monsync-watch:%=watch/%.o) \
		   $(monsync-dev:%=dev/%.o)
