# SPDX-License-Identifier: MIT
# For embed_test.c: a plugin with its own copy of the library, and a client for
# ThreadSanitizer, with the library as it is installed and with one built for it.

embed := $(out)/selftests/embed
embed_cc = $(call step,CC) $(CC) $(includes) $(flags) $(CFLAGS) -o $@ $(filter %.c %.a,$^)

$(out)/selftests/embed_test: | $(embed)/plugin.so $(embed)/sanitized $(embed)/all-sanitized
$(out)/selftests/embed_test: private LDLIBS += -ldl

$(embed)/plugin.so: support/ops.c support/ops.h $(out)/libmonsync.a
	$(embed_cc) -shared -fPIC -Wl,-u,monsync_open

$(embed)/sanitized: embed/sanitized.c $(out)/libmonsync.a
	$(embed_cc) -fsanitize=thread

$(embed)/all-sanitized: embed/sanitized.c $(wildcard $(top)/userspace/lib/*.[ch])
	$(embed_cc) -fsanitize=thread
