# SPDX-License-Identifier: MIT
# For embed_test.c: a plugin with its own copy of the library, and a client for
# ThreadSanitizer, with the library as it is installed and with one built for it.

embed := $(out)/selftests/library/embed
embed_cc = $(call step,CC) $(CC) $(includes) $(flags) $(CFLAGS) -o $@ $(filter %.c %.a,$^)

$(out)/selftests/library/embed_test: | $(embed)/plugin.so $(embed)/sanitized $(embed)/all-sanitized
$(out)/selftests/library/embed_test: private LDLIBS += -ldl

$(embed)/plugin.so: harness/support/ops.c harness/support/ops.h $(out)/libmonsync.a
	$(embed_cc) -shared -fPIC -Wl,-u,monsync_open

$(embed)/sanitized: library/embed/sanitized.c $(out)/libmonsync.a
	$(embed_cc) -fsanitize=thread

$(embed)/all-sanitized: library/embed/sanitized.c $(wildcard $(top)/userspace/lib/*.[ch])
	$(embed_cc) -fsanitize=thread
