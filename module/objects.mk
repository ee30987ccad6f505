# SPDX-License-Identifier: GPL-2.0
# The module's layers, lowest first. A file calls only those that come before it.

monsync-core := work quota reaper lender task trace table client hold sleep waitlist boost request \
		word reap serve settle chain update rescue sweep object
monsync-kinds := monitor sem rwlock slots
monsync-watch := errand death waitgraph search record deadlock inspect
monsync-dev := node registry descriptors mmap close caller acquire holder condition bell \
	       gather many pollable jobserver queue query handle control

monsync-objects := $(monsync-core:%=core/%.o) $(monsync-kinds:%=kinds/%.o) \
		   $(monsync-watch:%=watch/%.o) $(monsync-dev:%=dev/%.o) main.o
