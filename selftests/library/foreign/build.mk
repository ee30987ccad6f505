# SPDX-License-Identifier: MIT
# One client for foreign_test.c, built with the library for two other
# ABIs, and the command for cli_musl_test.py. They need more compilers, so only
# "make foreign", or naming one of those suites in TESTS, builds them.

foreign_sources := library/foreign/client.c harness/support/ops.c \
		   $(wildcard $(top)/userspace/lib/*.c)
foreign_headers := $(wildcard library/foreign/*.h harness/support/ops.h $(top)/uapi/*.h $(top)/uapi/*/*.h \
			      $(top)/userspace/include/*.h $(top)/userspace/lib/*.h)
foreign_clients := $(out)/selftests/library/foreign/i386 $(out)/selftests/library/foreign/musl

foreign_cc_i386 = $(CC) -m32
# musl has no kernel headers of its own.
foreign_cc_musl = musl-gcc -idirafter /usr/include \
			   -idirafter /usr/include/$(shell $(CC) -dumpmachine)

$(foreign_clients): $(foreign_sources) $(foreign_headers) library/foreign/build.mk \
		    | foreign-compilers
	$(call step,CC) $(foreign_cc_$(@F)) $(includes) $(flags) $(CFLAGS) -static \
		-o $@ $(foreign_sources)

musl_command := $(out)/selftests/command/monsync-musl
$(musl_command): $(wildcard $(top)/userspace/cli/*.[ch] $(top)/userspace/lib/*.c) $(foreign_headers) | foreign-compilers
	$(call step,CC) $(foreign_cc_musl) $(includes) $(flags) $(CFLAGS) -static -o $@ $(filter %.c,$^)

foreign-compilers:
	@harness/vm/install-deps compat

foreign: $(foreign_clients) $(musl_command)
all: $(if $(filter foreign foreign_test cli_musl cli_musl_test,$(TESTS)),foreign)

.PHONY: foreign foreign-compilers
